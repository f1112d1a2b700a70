//! The standard blocks and functions that are declared in Structured Text.

use std::sync::LazyLock;

use crate::{
    code::{Code, Reach, Timer},
    diagnostic::Spot,
    scalar::Scalar,
    syntax::{self, Item},
};

const TIMERS: [(&str, Timer); 3] = [("TON", Timer::OnDelay), ("TOF", Timer::OffDelay), ("TP", Timer::Pulse)];

pub(crate) static TEXT: LazyLock<String> = LazyLock::new(text);
pub(crate) static ITEMS: LazyLock<Vec<Item>> =
    LazyLock::new(|| syntax::parse_text(&TEXT, Spot::STANDARD, &[]).expect("it is sound"));

fn text() -> String {
    let mut text = [include_str!("standard.st"), include_str!("charts.st")].concat();
    for (suffix, name) in
        [("", "INT"), ("_INT", "INT"), ("_DINT", "DINT"), ("_LINT", "LINT"), ("_UDINT", "UDINT"), ("_ULINT", "ULINT")]
    {
        let int = Scalar::named(name).and_then(Scalar::int).expect("it is an integer");
        let words =
            [("@SUFFIX", suffix), ("@TYPE", name), ("@MIN", &int.min().to_string()), ("@MAX", &int.max().to_string())];
        text += &words
            .iter()
            .fold(include_str!("counters.st").to_owned(), |text, (word, meaning)| text.replace(word, meaning));
    }
    // They have no bodies, since the machine runs them itself.
    for (timer, _) in TIMERS {
        for (suffix, time) in [("", "TIME"), ("_TIME", "TIME"), ("_LTIME", "LTIME")] {
            text += &format!(
                "FUNCTION_BLOCK {timer}{suffix} VAR_INPUT IN : BOOL; PT : {time}; END_VAR
                VAR_OUTPUT Q : BOOL; ET : {time}; END_VAR VAR was_on : BOOL; start : TIME; END_VAR END_FUNCTION_BLOCK\n"
            );
        }
    }
    text
}

/// The instruction that is the library's block of this `name`, if there is one.
pub(crate) fn instruction(name: &str, reach: Reach) -> Option<Code> {
    let timer = TIMERS.into_iter().find(|&(known, _)| name.split('_').next() == Some(known));
    timer.map(|(_, timer)| Code::Timer(reach, timer)).or((name == "PID").then_some(Code::Pid(reach)))
}
