//! Tandem's SNTP client.
