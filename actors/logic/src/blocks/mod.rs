//! Tandem's own blocks, put together as one text.

use std::sync::LazyLock;

use crate::{
    field::NUMBERED,
    services::{Outside, Service, UNDER_WAY},
    structures::STRUCTURES,
};

pub(crate) static LIBRARY: LazyLock<String> = LazyLock::new(|| {
    let names = Service::ALL.iter().map(|it| format!("{it:?}")).chain(Outside::ALL.iter().map(|it| format!("{it:?}")));
    let services = (0..).zip(names).map(|(number, service)| format!("HOST_{service} : ULINT := {number};\n"));
    let fields = NUMBERED.iter().map(|(number, name, _)| format!("ATTRIB_{name} : DINT := {number};\n"));
    [
        include_str!("counters.st"),
        include_str!("calls.st"),
        include_str!("dnp3.st"),
        include_str!("files.st"),
        include_str!("hart.st"),
        include_str!("logger.st"),
        include_str!("modbus.st"),
        include_str!("serial.st"),
        include_str!("objects.st"),
        include_str!("system.st"),
        include_str!("totals.st"),
        &STRUCTURES.iter().map(|structure| structure.declaration()).collect::<String>(),
        &METERS
            .iter()
            .flat_map(|meter| periods(meter).map(move |period| accumulator(meter, &period)))
            .collect::<String>(),
        &format!(
            "VAR_GLOBAL CONSTANT UNDER_WAY : DINT := {UNDER_WAY};\n{}END_VAR\n",
            services.chain(fields).collect::<String>()
        ),
    ]
    .concat()
});

/// What an accumulator adds up.
struct Meter {
    family: &'static str,
    /// What its pins call the amount, and the time for which that has been added up.
    amount: &'static str,
    time: &'static str,
    pins: &'static str,
    call: &'static str,
}

const METERS: [Meter; 2] = [
    Meter {
        family: "FLOW",
        amount: "Volume",
        time: "flowTime",
        pins:
            "VAR_INPUT inputCounter : UDINT; inputType, units : DINT; k : REAL; retainedPulses : T_SPx70_UDINT; END_VAR
            VAR_OUTPUT rate : REAL; END_VAR",
        call: "inputCounter := inputCounter, inputType := inputType, k := k, rate => rate",
    },
    Meter {
        family: "TOTAL",
        amount: "Total",
        time: "accumTime",
        pins: "VAR_INPUT inputRate : REAL; units, sampleInterval : DINT; retainedTotal : T_SPx70_REAL; END_VAR
            VAR_OUTPUT udiSampleCount : UDINT; bSampleEveryScan : BOOL; END_VAR",
        call: "inputRate := inputRate, sampleInterval := sampleInterval, samples => udiSampleCount,
            is_every_scan => bSampleEveryScan",
    },
];

/// What ends an accumulator's periods, and how it shows them.
struct Period {
    name: String,
    length: usize,
    /// Those of the amounts, the end times and the milliseconds.
    arrays: [String; 3],
    pins: String,
    closing: String,
    outputs: String,
}

fn periods(Meter { amount, time, .. }: &Meter) -> impl Iterator<Item = Period> {
    let lower = amount.to_lowercase();
    let logged = [3, 35].map(|length| Period {
        name: format!("{length}Periods"),
        length,
        arrays: [&format!("{lower}Log"), "endTimeLog", "accumMsLog"].map(String::from),
        pins: format!(
            "VAR_INPUT log : BOOL; periodSelect : DINT; END_VAR VAR RETAIN was_logging : BOOL := TRUE; END_VAR
            VAR_OUTPUT {lower}Select : REAL; endTimeSelect : DINT; accumMsSelect : UDINT; END_VAR"
        ),
        closing: "closes := log > was_logging; was_logging := log;".into(),
        outputs: format!(
            "IF periodSelect >= 1 AND periodSelect <= @LENGTH THEN
                {lower}Select := @AMOUNTS[periodSelect].VALUE;
                endTimeSelect := @ENDS[periodSelect].VALUE;
                accumMsSelect := @TIMES[periodSelect].VALUE;
            ELSE
                {lower}Select := 0; endTimeSelect := 0; accumMsSelect := 0;
                IF status = 0 OR status > 4 THEN status := 4; END_IF;
            END_IF;"
        ),
    });
    let calendar =
        [("Hourly", "ThisHour", "LastHour"), ("Daily", "Today", "Yesterday"), ("Monthly", "ThisMonth", "LastMonth")];
    let dated = calendar.map(|(name, this, last)| Period {
        name: name.into(),
        length: 3,
        arrays: [amount, "EndTime", "AccumMs"].map(|array| format!("{}{array}", name.to_lowercase())),
        pins: format!(
            "VAR_INPUT period : DINT := -1; END_VAR
            VAR_OUTPUT {lower}{this}, {lower}{last} : REAL; {time}{this}, {time}{last} : TIME; rtuClock : DT; END_VAR"
        ),
        closing: format!("closes := PERIOD_HAS_ENDED(PERIOD_{name}, @ENDS[1].VALUE, period);"),
        outputs: format!(
            "{lower}{this} := @AMOUNTS[1].VALUE; {time}{this} := TO_TIME(@TIMES[1].VALUE);
            {lower}{last} := @AMOUNTS[2].VALUE; {time}{last} := TO_TIME(@TIMES[2].VALUE);
            rtuClock := LINT_TO_DT(CLOCK_SECONDS());"
        ),
    });
    logged.into_iter().chain(dated)
}

fn accumulator(meter: &Meter, period: &Period) -> String {
    let words = [
        ("@FAMILY", meter.family),
        ("@PERIOD", &period.name),
        ("@PINS", &[meter.pins, &period.pins].join("\n")),
        ("@CALL", meter.call),
        ("@CLOSING", &period.closing),
        ("@OUTPUTS", &period.outputs),
        ("@LENGTH", &period.length.to_string()),
        ("@AMOUNTS", &period.arrays[0]),
        ("@ENDS", &period.arrays[1]),
        ("@TIMES", &period.arrays[2]),
    ];
    words
        .iter()
        .fold(include_str!("accumulator.st").into(), |text: String, (word, meaning)| text.replace(word, meaning))
}
