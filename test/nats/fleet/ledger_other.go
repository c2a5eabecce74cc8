//go:build !unix

package main

import "errors"

func openLedger(string) (*ledger, error) { return nil, errors.ErrUnsupported }
