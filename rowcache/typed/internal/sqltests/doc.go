// Package sqltests tests typed SQL tables and their access paths. These tests are not in package typed because each
// type is another instance of the generic code, and the compiler's memory grows with a package's instances.
package sqltests
