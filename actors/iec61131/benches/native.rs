//! Times three programs beside the same logic in Rust. Each has its own plant, and both must end in the same state.

use std::{
    hint::black_box,
    sync::Arc,
    time::{Duration, Instant},
};

use tandem_iec61131::{Machine, Source, compile};

const SCANS: u32 = 20_000;
const PERIOD: Duration = Duration::from_millis(10);
const RUNS: usize = 51;

trait Native: Default {
    const PROGRAM: &str;

    fn scan(&mut self, now: Duration);

    /// What the program has in `result`.
    fn result(&self) -> f64;
}

#[derive(Default)]
struct OnDelay {
    was_on: bool,
    start: Duration,
    elapsed: Duration,
}

impl OnDelay {
    fn run(&mut self, is_on: bool, delay: Duration, now: Duration) -> bool {
        if is_on && !self.was_on {
            self.start = now;
        }
        self.elapsed = if is_on { (now - self.start).min(delay) } else { Duration::ZERO };
        self.was_on = is_on;
        is_on && self.elapsed >= delay
    }
}

#[derive(Default)]
struct Well {
    level: f32,
    hours: [f32; 2],
    lead: usize,
    wanted: bool,
    delays: [OnDelay; 2],
    runs: [bool; 2],
}

#[derive(Default)]
struct Pumps([Well; 16], i32);

impl Native for Pumps {
    const PROGRAM: &str = "
        FUNCTION_BLOCK Well
        VAR_INPUT inflow : REAL; END_VAR
        VAR_OUTPUT started : BOOL; END_VAR
        VAR level : REAL; hours : ARRAY[0..1] OF REAL; lead, i : INT; wanted : BOOL;
            delays : ARRAY[0..1] OF TON; runs : ARRAY[0..1] OF BOOL; END_VAR
        started := FALSE;
        level := level + inflow;
        IF level > 200 AND NOT wanted THEN
            wanted := TRUE; started := TRUE;
            IF hours[1] < hours[0] THEN lead := 1; ELSE lead := 0; END_IF;
        ELSIF level < 60 THEN
            wanted := FALSE;
        END_IF;
        FOR i := 0 TO 1 DO
            delays[i](IN := wanted AND (i = lead OR level > 230), PT := T#500ms, Q => runs[i]);
            IF runs[i] THEN level := level - 0.5; hours[i] := hours[i] + 0.01; END_IF;
        END_FOR;
        END_FUNCTION_BLOCK
        PROGRAM main
        VAR wells : ARRAY[0..15] OF Well; i : INT; result : DINT; END_VAR
        FOR i := 0 TO 15 DO
            wells[i](inflow := 0.125 + i * 0.03125);
            IF wells[i].started THEN result := result + 1; END_IF;
        END_FOR;
        END_PROGRAM";

    fn scan(&mut self, now: Duration) {
        for (number, well) in (0_u8..).zip(&mut self.0) {
            well.level += 0.125 + f32::from(number) * 0.03125;
            if well.level > 200.0 && !well.wanted {
                (well.wanted, well.lead) = (true, usize::from(well.hours[1] < well.hours[0]));
                self.1 += 1;
            } else if well.level < 60.0 {
                well.wanted = false;
            }
            for pump in 0..2 {
                let is_wanted = well.wanted && (pump == well.lead || well.level > 230.0);
                well.runs[pump] = well.delays[pump].run(is_wanted, Duration::from_millis(500), now);
                if well.runs[pump] {
                    well.level -= 0.5;
                    well.hours[pump] += 0.01;
                }
            }
        }
    }

    fn result(&self) -> f64 {
        self.1.into()
    }
}

#[derive(Default)]
struct Loop {
    pressure: f32,
    filtered: f32,
    integral: f64,
    last: f32,
    last_call: Option<Duration>,
}

#[derive(Default)]
struct Loops([Loop; 32], f32);

impl Native for Loops {
    const PROGRAM: &str = "
        FUNCTION_BLOCK Valve
        VAR_INPUT target : REAL; END_VAR
        VAR_OUTPUT pressure : REAL; END_VAR
        VAR filtered : REAL; control : PID; END_VAR
        filtered := filtered + 0.25 * (pressure - filtered);
        control(AUTO := TRUE, PV := filtered, SP := target, KP := -2, TR := 4, TD := 0.5, XMIN := 0, XMAX := 100);
        pressure := pressure + 0.01 * (SQRT(control.XOUT) - pressure);
        END_FUNCTION_BLOCK
        PROGRAM main
        VAR valves : ARRAY[0..31] OF Valve; i : INT; result : REAL; END_VAR
        result := 0;
        FOR i := 0 TO 31 DO
            valves[i](target := 1 + i * 0.25);
            result := result + valves[i].pressure;
        END_FOR;
        END_PROGRAM";

    #[expect(clippy::cast_possible_truncation, reason = "the output is a REAL")]
    fn scan(&mut self, now: Duration) {
        self.1 = 0.0;
        for (number, it) in (0_u8..).zip(&mut self.0) {
            it.filtered += 0.25 * (it.pressure - it.filtered);
            let seconds = it.last_call.replace(now).map_or(0.0, |last| (now - last).as_secs_f64());
            let (value, [gain, reset, rate]) = (f64::from(it.filtered), black_box([-2.0, 4.0, 0.5]));
            let proportional = gain * (value - f64::from(1.0 + f32::from(number) * 0.25));
            let derivative = if seconds > 0.0 { gain * rate * (value - f64::from(it.last)) / seconds } else { 0.0 };
            let wanted = proportional + it.integral + derivative;
            let gained = (proportional * seconds / reset).clamp((-wanted).min(0.0), (100.0 - wanted).max(0.0));
            (it.integral, it.last) = (it.integral + gained, it.filtered);
            it.pressure += 0.01 * (((wanted + gained).clamp(0.0, 100.0) as f32).sqrt() - it.pressure);
            self.1 += it.pressure;
        }
    }

    fn result(&self) -> f64 {
        self.1.into()
    }
}

#[derive(Default)]
struct Feeder {
    window: [i32; 7],
    is_open: bool,
    overload: OnDelay,
    reclose: OnDelay,
}

#[derive(Default)]
struct Feeders {
    feeders: [Feeder; 12],
    noise: i32,
    next: usize,
    trips: i32,
}

impl Native for Feeders {
    const PROGRAM: &str = "
        FUNCTION Median : DINT
        VAR_INPUT values : ARRAY[0..6] OF DINT; END_VAR
        VAR i, j : INT; moved : DINT; END_VAR
        FOR i := 1 TO 6 DO
            moved := values[i];
            FOR j := i TO 1 BY -1 DO
                IF values[j - 1] <= moved THEN EXIT; END_IF;
                values[j] := values[j - 1];
            END_FOR;
            values[j] := moved;
        END_FOR;
        Median := values[3];
        END_FUNCTION
        FUNCTION_BLOCK Feeder
        VAR_INPUT current : DINT; place : INT; END_VAR
        VAR_OUTPUT trips : BOOL; END_VAR
        VAR window : ARRAY[0..6] OF DINT; is_open : BOOL; overload, reclose : TON; END_VAR
        window[place] := current;
        overload(IN := Median(window) > 600 AND NOT is_open, PT := T#50ms, Q => trips);
        reclose(IN := is_open, PT := T#1s);
        is_open := (is_open OR trips) AND NOT reclose.Q;
        END_FUNCTION_BLOCK
        PROGRAM main
        VAR feeders : ARRAY[0..11] OF Feeder; i, next : INT; noise, result : DINT; END_VAR
        next := (next + 1) MOD 7;
        FOR i := 0 TO 11 DO
            noise := (noise * 75 + 74) MOD 65537;
            feeders[i](current := noise MOD 1000, place := next);
            IF feeders[i].trips THEN result := result + 1; END_IF;
        END_FOR;
        END_PROGRAM";

    fn scan(&mut self, now: Duration) {
        self.next = (self.next + 1) % 7;
        for feeder in &mut self.feeders {
            self.noise = (self.noise * 75 + 74) % 65537;
            feeder.window[self.next] = self.noise % 1000;
            let mut values = feeder.window;
            for next in 1..7 {
                let (moved, mut place) = (values[next], next);
                while place > 0 && values[place - 1] > moved {
                    values[place] = values[place - 1];
                    place -= 1;
                }
                values[place] = moved;
            }
            let trips = feeder.overload.run(values[3] > 600 && !feeder.is_open, Duration::from_millis(50), now);
            let recloses = feeder.reclose.run(feeder.is_open, Duration::from_secs(1), now);
            feeder.is_open = (feeder.is_open || trips) && !recloses;
            self.trips += i32::from(trips);
        }
    }

    fn result(&self) -> f64 {
        self.trips.into()
    }
}

/// In microseconds for one.
fn time_scans(mut scan: impl FnMut(Duration)) -> f64 {
    let began = Instant::now();
    (0..SCANS).for_each(|number| scan(black_box(PERIOD * number)));
    began.elapsed().as_secs_f64() * 1e6 / f64::from(SCANS)
}

fn measure<N: Native>(name: &str) {
    let program = compile(
        vec![Source { name: name.into(), text: N::PROGRAM.into(), dialect: tandem_iec61131::Dialect::Standard }],
        "",
    );
    let program = Arc::new(program.unwrap_or_else(|errors| panic!("{}", errors[0])));
    let runs: [_; RUNS] = std::array::from_fn(|_| {
        let (mut machine, mut native) = (Machine::new(program.clone()), N::default());
        let times = [
            time_scans(|now| machine.scan(now, &mut ()).expect("it ends")),
            time_scans(|now| black_box(&mut native).scan(now)),
        ];
        let result = machine.number(&program.variable("result").expect("it has one"));
        assert!(result > 0.0 && (result / native.result() - 1.0).abs() < 1e-6, "{result} is not {}", native.result());
        times
    });
    // The two are compared run by run, since the host's speed drifts.
    let [ours, native, ratio] =
        [|[ours, _]: [f64; 2]| ours, |[_, native]: [f64; 2]| native, |[ours, native]: [f64; 2]| ours / native].map(
            |figure| {
                let mut figures = runs.map(figure);
                figures.sort_by(f64::total_cmp);
                figures[RUNS / 2]
            },
        );
    println!("{name}: {ours:.2} µs a scan, against {native:.3} µs in Rust: {ratio:.1} times");
}

fn main() {
    measure::<Pumps>("16 wells with lead and lag pumps");
    measure::<Loops>("32 PID loops with filters");
    measure::<Feeders>("12 feeders with median filters and reclosers");
}
