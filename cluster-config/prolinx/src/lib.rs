//! Tandem's importer of ProLinx gateway configurations.
