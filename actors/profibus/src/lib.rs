//! Tandem's PROFIBUS DP-V0 slave.
