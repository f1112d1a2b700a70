//! Tandem's reader of IEC 61915-1 device profiles.
