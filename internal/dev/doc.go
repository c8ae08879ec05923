// Package dev groups the tools and test rigs that are used to develop umaauthz. None of it is part
// of the product.
//
//   - devserver installs and runs real servers, such as Keycloak and MongoDB.
//   - testenv and openfgatest give each test its own realm, database or store on those servers.
//   - otlptest is a collector that receives their traces.
//   - integration, chaos and doctest test the whole product: on real servers, under faults, and
//     as the manual describes it.
//   - bench holds the benchmarks, and ratio compares a measurement with its baseline.
//   - cmd holds the programs behind "make up", "make demo", "make dist" and "make bench".
//
// These packages may import anything in the module. Outside this folder, only tests may import them.
package dev
