#include "textflag.h"

TEXT ·prefetch(SB), NOSPLIT, $0-8
	MOVD p+0(FP), R0
	PRFM (R0), PLDL1KEEP
	PRFM 64(R0), PLDL1KEEP
	PRFM 128(R0), PLDL1KEEP
	RET

TEXT ·prefetchLine(SB), NOSPLIT, $0-8
	MOVD p+0(FP), R0
	PRFM (R0), PLDL1KEEP
	RET

TEXT ·prefetchEach(SB), NOSPLIT, $0-40
	MOVD base+0(FP), R0
	MOVD refs+8(FP), R1
	MOVD n+16(FP), R2
	MOVD stride+24(FP), R3
	MOVD size+32(FP), R4

block:
	MOVWU (R1), R5
	ADD   R5<<3, R0, R5
	ADD   R4, R5, R6
	AND   $-64, R5

line:
	PRFM (R5), PLDL1KEEP
	ADD  $64, R5
	CMP  R6, R5
	BLO  line
	ADD  R3<<2, R1, R1
	SUBS $1, R2
	BGT  block
	RET

TEXT ·prefetchLines(SB), NOSPLIT, $0-16
	MOVD p+0(FP), R0
	MOVD lines+8(FP), R1

line:
	PRFM (R0), PLDL1KEEP
	ADD  $64, R0
	SUBS $1, R1
	BGT  line
	RET

#define OWNREF ADD R1<<3, R0, R1; PRFM (R1), PSTL1KEEP

TEXT ·prefetchOwned(SB), NOSPLIT, $0-24
	MOVD  base+0(FP), R0
	MOVWU a+8(FP), R1
	OWNREF
	MOVWU b+12(FP), R1
	OWNREF
	MOVWU c+16(FP), R1
	OWNREF
	MOVWU d+20(FP), R1
	OWNREF
	RET

TEXT ·prefetchAll(SB), NOSPLIT, $0-16
	MOVD addresses+0(FP), R0
	MOVD n+8(FP), R1

line:
	MOVD.P 8(R0), R2
	PRFM   (R2), PLDL1KEEP
	SUBS   $1, R1
	BGT    line
	RET
