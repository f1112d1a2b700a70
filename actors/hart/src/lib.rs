//! Tandem's HART master.
