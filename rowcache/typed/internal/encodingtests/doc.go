// Package encodingtests tests how typed stores many types of keys and values. These tests are not in package typed because each
// type is another instance of the generic code, and the compiler's memory grows with a package's instances.
package encodingtests
