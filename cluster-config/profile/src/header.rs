//! What a profile says of itself.

use std::fmt;

/// What a profile describes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A type of device, as a standards body sees it.
    Root,
    /// A manufacturer's family of products.
    Generic,
    /// One model.
    Specific,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Root => "root",
            Self::Generic => "generic",
            Self::Specific => "specific",
        })
    }
}

/// One version of one profile.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Release {
    /// Unique for its issuer.
    pub id: String,
    /// From 1; 0 is a draft.
    pub version: u16,
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} V{:03}", self.id, self.version)
    }
}

/// A profile's identity and descent.
#[derive(Clone, Debug)]
pub struct Header {
    /// What it describes.
    pub kind: Kind,
    /// Which it is.
    pub release: Release,
    /// The standards body or the manufacturer.
    pub issuer: String,
    /// When it was released, as `YYYY-MM-DD`.
    pub date: String,
    /// For people.
    pub description: String,
    /// The root that it is derived from.
    pub root: Option<Release>,
    /// The generic profile that it is derived from.
    pub generic: Option<Release>,
    /// Whether it can be read out of the device.
    pub is_in_device: bool,
    /// The models, software and hardware that it is for, and other remarks, each under its heading.
    pub notes: Vec<(&'static str, String)>,
    pub(crate) line: usize,
}

impl Header {
    /// Whether it names `other` as its root or its generic profile.
    pub fn is_derived_from(&self, other: &Self) -> bool {
        match other.kind {
            Kind::Root => self.root.as_ref() == Some(&other.release),
            Kind::Generic => self.generic.as_ref() == Some(&other.release),
            Kind::Specific => false,
        }
    }
}
