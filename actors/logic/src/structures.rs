//! The structures through which a variable has a point's quality and attributes. They are those of the SCADAPack x70.

use tandem_points::{Alerts, Attribute, Kind, Quality};

use crate::field::Field::{self, Alert, Flag, LimitEvent, Mask, Never};

/// Its name, its type, and what it is of the point.
pub(crate) type Member = (&'static str, &'static str, Field);

pub(crate) struct Structure {
    pub(crate) name: &'static str,
    pub(crate) suits: fn(Kind) -> bool,
    groups: &'static [&'static [Member]],
}

/// A bit string, and a `BOOL` for each of its bits. A bit that is not used is `_`.
macro_rules! bits {
    ($whole:literal, $type:literal: $($name:literal = $field:expr),+ $(,)?) => {
        &[($whole, $type, Mask(&[$($field),+])), $(($name, "BOOL", $field)),+]
    };
}

const HANDLE: Member = ("OBJ_ID", "DWORD", Field::Handle);
const INHIBIT: Field = Field::of(Attribute::Inhibit);

const SIMPLE: &[Member] = bits!("OBJ_QUALITY", "BYTE":
    "ONLINE_QUAL" = Field::Online,
    "UNDER_RANGE_QUAL" = Flag(Quality::UNDER_RANGE),
    "OVER_RANGE_QUAL" = Flag(Quality::OVER_RANGE),
    "FORCED_QUAL" = Flag(Quality::FORCED),
);
const COMMON: &[Member] = bits!("COMMON_OBJ_QUALITY", "WORD":
    "ONLINE_QUAL" = Field::Online,
    "IO_NORESPONSE_QUAL" = Flag(Quality::COMM_LOST),
    "USER_SET_OFFLINE_QUAL" = Field::of(Attribute::Offline),
    "LOGIC_QUAL" = Field::Exclusive,
    "_" = Never,
    "FORCED_QUAL" = Flag(Quality::FORCED),
);
const ANALOG: &[&[Member]] = &[
    &[
        ("VALUE_ENG", "REAL", Field::Value),
        ("VALUE_RAW", "DINT", Field::Raw),
        ("H4_LIMIT", "REAL", Field::of(Attribute::High4)),
        ("H3_LIMIT", "REAL", Field::of(Attribute::High3)),
        ("H2_LIMIT", "REAL", Field::of(Attribute::High2)),
        ("H1_LIMIT", "REAL", Field::of(Attribute::High1)),
        ("L1_LIMIT", "REAL", Field::of(Attribute::Low1)),
        ("L2_LIMIT", "REAL", Field::of(Attribute::Low2)),
        ("L3_LIMIT", "REAL", Field::of(Attribute::Low3)),
        ("L4_LIMIT", "REAL", Field::of(Attribute::Low4)),
        ("UNDER_RANGE_LIMIT", "REAL", Field::of(Attribute::UnderRange)),
        ("OVER_RANGE_LIMIT", "REAL", Field::of(Attribute::OverRange)),
        ("ENG_MINSCALE", "REAL", Field::of(Attribute::EngMin)),
        ("ENG_MAXSCALE", "REAL", Field::of(Attribute::EngMax)),
        ("RAW_MINSCALE", "DINT", Field::of(Attribute::RawMin)),
        ("RAW_MAXSCALE", "DINT", Field::of(Attribute::RawMax)),
    ],
    COMMON,
    bits!("ANALOG_OBJ_CONFIG", "WORD": "ALERT_INHIBIT" = INHIBIT),
    bits!("ANALOG_OBJ_QUALITY", "WORD":
        "OVER_RANGE_QUAL" = Flag(Quality::OVER_RANGE),
        "UNDER_RANGE_QUAL" = Flag(Quality::UNDER_RANGE),
        "ROR_EXCEEDED_QUAL" = Alert(Alerts::RISE),
        "ROF_EXCEEDED_QUAL" = Alert(Alerts::FALL),
        "NO_CHANGE_QUAL" = Alert(Alerts::NO_CHANGE),
        "CHECK_REFERENCE_QUAL" = Flag(Quality::SUSPECT),
    ),
    bits!("HNLN_STATES", "BYTE":
        "H4_STATE" = Alert(Alerts::HIGH4), "H3_STATE" = Alert(Alerts::HIGH3),
        "H2_STATE" = Alert(Alerts::HIGH2), "H1_STATE" = Alert(Alerts::HIGH1),
        "L1_STATE" = Alert(Alerts::LOW1), "L2_STATE" = Alert(Alerts::LOW2),
        "L3_STATE" = Alert(Alerts::LOW3), "L4_STATE" = Alert(Alerts::LOW4),
    ),
    bits!("HNLN_ENABLES", "BYTE":
        "H4_ENABLE" = LimitEvent(7), "H3_ENABLE" = LimitEvent(6), "H2_ENABLE" = LimitEvent(5), "H1_ENABLE" = LimitEvent(4),
        "L1_ENABLE" = LimitEvent(3), "L2_ENABLE" = LimitEvent(2), "L3_ENABLE" = LimitEvent(1), "L4_ENABLE" = LimitEvent(0),
    ),
];
const DIGITAL: &[&[Member]] = &[
    &[("VALUE", "BOOL", Field::Value)],
    COMMON,
    bits!("DIGITAL_OBJ_QUALITY", "WORD": "CHATTER_QUAL" = Flag(Quality::CHATTER), "ALERT_STATE_QUAL" = Alert(Alerts::ALERT)),
    bits!("DIGITAL_OBJ_CONFIG", "WORD": "ALERT_INHIBIT" = INHIBIT, "ALERT_ACTIVE_STATE" = Field::of(Attribute::AlertState)),
];
const COUNTER: &[&[Member]] = &[
    &[("VALUE", "UDINT", Field::Value), ("HIGH_LIMIT", "UDINT", Field::of(Attribute::High1))],
    COMMON,
    bits!("COUNTER_OBJ_QUALITY", "WORD": "HIGH_LIMIT_QUAL" = Alert(Alerts::HIGH1)),
    bits!("COUNTER_OBJ_CONFIG", "WORD": "ALERT_INHIBIT" = INHIBIT),
];

fn is_number(kind: Kind) -> bool {
    !kind.is_binary()
}

pub(crate) const STRUCTURES: [Structure; 9] = [
    Structure { name: "T_SPx70_BOOL", suits: Kind::is_binary, groups: &[&[("VALUE", "BOOL", Field::Value)], SIMPLE] },
    Structure { name: "T_SPx70_REAL", suits: is_number, groups: &[&[("VALUE", "REAL", Field::Value)], SIMPLE] },
    Structure { name: "T_SPx70_INT", suits: is_number, groups: &[&[("VALUE", "INT", Field::Raw)], SIMPLE] },
    Structure { name: "T_SPx70_UINT", suits: is_number, groups: &[&[("VALUE", "UINT", Field::Raw)], SIMPLE] },
    Structure { name: "T_SPx70_DINT", suits: is_number, groups: &[&[("VALUE", "DINT", Field::Raw)], SIMPLE] },
    Structure { name: "T_SPx70_UDINT", suits: is_number, groups: &[&[("VALUE", "UDINT", Field::Raw)], SIMPLE] },
    Structure { name: "T_SPx70_ADV_ANALOG", suits: Kind::is_analog, groups: ANALOG },
    Structure { name: "T_SPx70_ADV_DIGITAL", suits: Kind::is_binary, groups: DIGITAL },
    Structure { name: "T_SPx70_ADV_COUNTER", suits: |kind| kind == Kind::Counter, groups: COUNTER },
];

impl Structure {
    /// The value comes first.
    pub(crate) fn members(&self) -> impl Iterator<Item = &'static Member> {
        self.groups.iter().copied().flatten().filter(|(name, ..)| *name != "_").chain([&HANDLE])
    }

    pub(crate) fn declaration(&self) -> String {
        let members: String = self.members().map(|(name, kind, _)| format!("{name} : {kind}; ")).collect();
        format!("TYPE {} : STRUCT {members}END_STRUCT; END_TYPE\n", self.name)
    }
}
