//! The type identifiers and the causes of transmission.

use tandem_config::iec104::Format;

/// What the objects of an ASDU are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    Value(Format),
    Command(Format),
    Parameter(Format),
    EndOfInitialisation,
    Interrogation,
    CounterInterrogation,
    Read,
    Clock,
    Reset,
    Test,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Type {
    pub(crate) id: u8,
    pub(crate) name: &'static str,
    pub(crate) content: Content,
    pub(crate) is_timed: bool,
}

pub(crate) const TYPES: &[Type] = {
    use Content::*;
    use Format::*;
    const fn plain(id: u8, name: &'static str, content: Content) -> Type {
        Type { id, name, content, is_timed: false }
    }
    const fn timed(id: u8, name: &'static str, content: Content) -> Type {
        Type { id, name, content, is_timed: true }
    }
    &[
        plain(1, "M_SP_NA_1", Value(Single)),
        plain(3, "M_DP_NA_1", Value(Double)),
        plain(5, "M_ST_NA_1", Value(Step)),
        plain(7, "M_BO_NA_1", Value(Bitstring)),
        plain(9, "M_ME_NA_1", Value(Normalised)),
        plain(11, "M_ME_NB_1", Value(Scaled)),
        plain(13, "M_ME_NC_1", Value(Float)),
        plain(15, "M_IT_NA_1", Value(Counter)),
        plain(21, "M_ME_ND_1", Value(BareNormalised)),
        timed(30, "M_SP_TB_1", Value(Single)),
        timed(31, "M_DP_TB_1", Value(Double)),
        timed(32, "M_ST_TB_1", Value(Step)),
        timed(33, "M_BO_TB_1", Value(Bitstring)),
        timed(34, "M_ME_TD_1", Value(Normalised)),
        timed(35, "M_ME_TE_1", Value(Scaled)),
        timed(36, "M_ME_TF_1", Value(Float)),
        timed(37, "M_IT_TB_1", Value(Counter)),
        plain(45, "C_SC_NA_1", Command(Single)),
        plain(46, "C_DC_NA_1", Command(Double)),
        plain(47, "C_RC_NA_1", Command(Step)),
        plain(48, "C_SE_NA_1", Command(Normalised)),
        plain(49, "C_SE_NB_1", Command(Scaled)),
        plain(50, "C_SE_NC_1", Command(Float)),
        plain(51, "C_BO_NA_1", Command(Bitstring)),
        timed(58, "C_SC_TA_1", Command(Single)),
        timed(59, "C_DC_TA_1", Command(Double)),
        timed(60, "C_RC_TA_1", Command(Step)),
        timed(61, "C_SE_TA_1", Command(Normalised)),
        timed(62, "C_SE_TB_1", Command(Scaled)),
        timed(63, "C_SE_TC_1", Command(Float)),
        timed(64, "C_BO_TA_1", Command(Bitstring)),
        plain(70, "M_EI_NA_1", EndOfInitialisation),
        plain(100, "C_IC_NA_1", Interrogation),
        plain(101, "C_CI_NA_1", CounterInterrogation),
        plain(102, "C_RD_NA_1", Read),
        timed(103, "C_CS_NA_1", Clock),
        plain(105, "C_RP_NA_1", Reset),
        timed(107, "C_TS_TA_1", Test),
        plain(110, "P_ME_NA_1", Parameter(Normalised)),
        plain(111, "P_ME_NB_1", Parameter(Scaled)),
        plain(112, "P_ME_NC_1", Parameter(Float)),
    ]
};

impl Type {
    pub(crate) fn by_id(id: u8) -> Option<Self> {
        TYPES.iter().find(|known| known.id == id).copied()
    }

    /// The one for `content` that has a time tag or not as wished, if there is a choice.
    pub(crate) fn of(content: Content, is_timed: bool) -> Self {
        let mut suited = TYPES.iter().filter(|known| known.content == content);
        *suited
            .clone()
            .find(|known| known.is_timed == is_timed)
            .or(suited.next())
            .expect("the site's check allows no other")
    }

    /// The size of an object, without its address and its time tag.
    pub(crate) fn element_bytes(self) -> usize {
        use Format::*;
        match self.content {
            Content::Read | Content::Clock => 0,
            Content::EndOfInitialisation | Content::Interrogation | Content::CounterInterrogation | Content::Reset => 1,
            Content::Test | Content::Value(Step) => 2,
            Content::Command(Bitstring) => 4,
            Content::Value(format) | Content::Command(format) | Content::Parameter(format) => match format {
                Single | Double | Step => 1,
                BareNormalised => 2,
                Normalised | Scaled => 3,
                Bitstring | Float | Counter => 5,
            },
        }
    }

    /// The size of an object, without its address.
    pub(crate) fn object_bytes(self) -> usize {
        self.element_bytes() + if self.is_timed { size_of::<super::Tag>() } else { 0 }
    }
}

pub(crate) mod cause {
    pub(crate) const CYCLIC: u8 = 1;
    pub(crate) const BACKGROUND: u8 = 2;
    pub(crate) const SPONTANEOUS: u8 = 3;
    pub(crate) const INITIALISED: u8 = 4;
    pub(crate) const REQUEST: u8 = 5;
    pub(crate) const ACTIVATION: u8 = 6;
    pub(crate) const CONFIRMATION: u8 = 7;
    pub(crate) const DEACTIVATION: u8 = 8;
    pub(crate) const DEACTIVATION_CONFIRMATION: u8 = 9;
    pub(crate) const TERMINATION: u8 = 10;
    pub(crate) const REMOTE_COMMAND: u8 = 11;
    pub(crate) const LOCAL_COMMAND: u8 = 12;
    /// The groups follow, and each is also the qualifier that asks for it.
    pub(crate) const STATION: u8 = 20;
    pub(crate) const LAST_GROUP: u8 = 36;
    /// The counter groups follow.
    pub(crate) const COUNTERS: u8 = 37;
    pub(crate) const LAST_COUNTER_GROUP: u8 = 41;
    pub(crate) const UNKNOWN_TYPE: u8 = 44;
    pub(crate) const UNKNOWN_CAUSE: u8 = 45;
    pub(crate) const UNKNOWN_STATION: u8 = 46;
    pub(crate) const UNKNOWN_OBJECT: u8 = 47;

    /// Such as `activation (6)`.
    pub(crate) fn describe(cause: u8) -> String {
        let name = match cause {
            CYCLIC => "cyclic",
            BACKGROUND => "background",
            SPONTANEOUS => "spontaneous",
            INITIALISED => "initialised",
            REQUEST => "request",
            ACTIVATION => "activation",
            CONFIRMATION => "confirmation",
            DEACTIVATION => "deactivation",
            DEACTIVATION_CONFIRMATION => "deactivation confirmed",
            TERMINATION => "termination",
            REMOTE_COMMAND => "result of a remote command",
            LOCAL_COMMAND => "result of a local command",
            STATION..=LAST_GROUP => "interrogated",
            COUNTERS..=LAST_COUNTER_GROUP => "counters interrogated",
            UNKNOWN_TYPE => "unknown type",
            UNKNOWN_CAUSE => "unknown cause",
            UNKNOWN_STATION => "unknown common address",
            UNKNOWN_OBJECT => "unknown object address",
            _ => "cause",
        };
        format!("{name} ({cause})")
    }
}
