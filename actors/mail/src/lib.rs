//! Tandem's e-mail reports.
