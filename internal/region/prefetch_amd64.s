#include "textflag.h"

TEXT ·prefetch(SB), NOSPLIT, $0-8
	MOVQ       p+0(FP), AX
	PREFETCHT0 (AX)
	PREFETCHT0 64(AX)
	PREFETCHT0 128(AX)
	RET

TEXT ·prefetchLine(SB), NOSPLIT, $0-8
	MOVQ       p+0(FP), AX
	PREFETCHT0 (AX)
	RET

TEXT ·prefetchEach(SB), NOSPLIT, $0-40
	MOVQ base+0(FP), AX
	MOVQ refs+8(FP), SI
	MOVQ n+16(FP), CX
	MOVQ stride+24(FP), DX
	MOVQ size+32(FP), R8

block:
	MOVL (SI), BX
	LEAQ (AX)(BX*8), BX
	LEAQ (BX)(R8*1), DI
	ANDQ $-64, BX

line:
	PREFETCHT0 (BX)
	ADDQ       $64, BX
	CMPQ       BX, DI
	JCS        line
	LEAQ       (SI)(DX*4), SI
	DECQ       CX
	JGT        block
	RET

TEXT ·prefetchLines(SB), NOSPLIT, $0-16
	MOVQ p+0(FP), AX
	MOVQ lines+8(FP), CX

four:
	PREFETCHT0 (AX)
	PREFETCHT0 64(AX)
	PREFETCHT0 128(AX)
	PREFETCHT0 192(AX)
	ADDQ       $256, AX
	SUBQ       $4, CX
	JGT        four
	RET

// PREFETCHW (AX)(BX*8), which the assembler lacks
#define OWNREF BYTE $0x0f; BYTE $0x0d; BYTE $0x0c; BYTE $0xd8

TEXT ·prefetchOwned(SB), NOSPLIT, $0-24
	MOVQ base+0(FP), AX
	MOVL a+8(FP), BX
	OWNREF
	MOVL b+12(FP), BX
	OWNREF
	MOVL c+16(FP), BX
	OWNREF
	MOVL d+20(FP), BX
	OWNREF
	RET

TEXT ·prefetchAll(SB), NOSPLIT, $0-16
	MOVQ addresses+0(FP), SI
	MOVQ n+8(FP), CX

line:
	MOVQ       (SI), AX
	PREFETCHT0 (AX)
	ADDQ       $8, SI
	DECQ       CX
	JGT        line
	RET
