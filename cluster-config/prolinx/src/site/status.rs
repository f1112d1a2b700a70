//! The gateway's status words, and what Tandem has in their place.

use super::point_list::{Column::*, Row};
use crate::gateway::Gateway;

/// A point that says what a status word said.
#[derive(Clone, Copy, Debug)]
pub(super) struct Counterpart {
    device: &'static str,
    address: &'static str,
    form: Form,
    meaning: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Form {
    State,
    OppositeState,
    Count,
}

pub(super) fn counterpart(word: u32, gateway: &Gateway) -> Option<Counterpart> {
    let (device, address, form, meaning) = match word {
        4030..=4035 if gateway.clock.server.value.is_none() => return None,
        4030 => ("system", "clock.good", Form::State, "the time is valid"),
        4031 => ("system", "device.ntp.frames_out", Form::Count, "requests to the time server"),
        4032 => ("system", "device.ntp.frames_in", Form::Count, "replies of the time server"),
        4033 => ("ntp", "rounds", Form::Count, "times that have been worked out"),
        4034 => ("ntp", "rounds", Form::Count, "settings of the clock"),
        4035 => ("system", "device.ntp.timeouts", Form::Count, "timeouts of the time server"),
        10201 => ("system", "route.master.timeouts", Form::Count, "timeouts of t1"),
        10207 => ("system", "route.master.frames_in", Form::Count, "frames from the master"),
        10208 => ("system", "route.master.frames_out", Form::Count, "frames to the master"),
        10300 => ("system", "device.plc.link", Form::OppositeState, "the PLC is not exchanging data"),
        _ => return None,
    };
    Some(Counterpart { device, address, form, meaning })
}

impl Counterpart {
    pub(super) fn row(self, name: String) -> Row {
        (Row::new(name, if self.form == Form::Count { "counter" } else { "binary" }).described(self.meaning))
            .with(Device, self.device)
            .with(Address, self.address)
            .with_if(self.form == Form::OppositeState, Invert, "yes")
    }

    pub(super) fn can_be(self, value: u32) -> bool {
        self.form == Form::Count || value <= 1
    }
}
