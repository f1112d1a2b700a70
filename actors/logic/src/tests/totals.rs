use super::*;

const HOUR: i64 = 3600;
const FEBRUARY: i64 = NEW_YEAR + 31 * 24 * HOUR;

/// The block `b`, on the points `amount[N]`, `ended[N]` and `millis[N]`. It is called after `body`.
fn accumulator(block: &str, length: usize, start: i64, period: &str, inputs: &str, body: &str) -> Rig {
    let rows: String =
        (1..=length).map(|n| format!("amount[{n}],analog\nended[{n}],analog\nmillis[{n}],counter\n")).collect();
    let array = |name, kind| format!("{name} : ARRAY[1..{length}] OF T_SPx70_{kind};");
    let externals = [array("amount", "REAL"), array("ended", "DINT"), array("millis", "UDINT")].concat();
    let (family, span) = block.split_once('_').unwrap();
    let (amount, span) = (if family == "FLOW" { "Volume" } else { "Total" }, span.to_lowercase());
    let arrays = match span.ends_with("periods") {
        true => format!("{amount}Log := amount, endTimeLog := ended, accumMsLog := millis"),
        false => format!("{span}{amount} := amount, {span}EndTime := ended, {span}AccumMs := millis"),
    };
    let variables = format!("b : {block} := (enable := TRUE, accumulate := TRUE, {inputs}); n : UDINT;");
    let text = program(&externals, &variables, &format!("{body} b({arrays}); n := n + 1;"));
    Rig::at(start, site(&format!("name,kind\n{rows}"), &text, &format!("period = '{period}'\nsave = '0s'")))
}

#[test]
fn flow_is_counted_through_the_wrap_of_its_counter() {
    let body = "b.inputCounter := TO_UDINT(TO_DWORD(LINT#4294967000 + 5 * n));";
    accumulator("FLOW_3Periods", 3, NEW_YEAR, "100ms", "k := 100, units := 1, periodSelect := 1", body)
        .expect("time,expect b.inputCounter,expect amount[1],expect b.rate,expect b.status | 6s,4,3,30,0")
        .expect("time,b.log,expect amount[1],expect amount[2],expect amount[3],expect millis[1],expect millis[2],expect b.endTimeSelect | 60s,1,0,30,0,0,60000,0")
        .expect("time,b.periodSelect,expect b.endTimeSelect | 61s,2,1704067260")
        .expect("time,b.enable,expect amount[1],expect amount[2] | 62s,0,0,0");
}

#[test]
fn the_last_35_periods_are_kept() {
    let body = "b.log := n MOD 2 = 1 AND n < 72; b.inputCounter := SEL(b.log, 0, 5 * (n + 1));";
    accumulator("FLOW_35Periods", 35, NEW_YEAR, "100ms", "k := 10, inputType := 1", body)
        .expect("time,b.periodSelect,expect amount[1],expect amount[2],expect b.volumeSelect,expect b.status | 8s,35,0,36,3,0 | 9s,36,,,0,4");
    let body = "b.log := n MOD 100 = 0; b.inputRate := TO_REAL((n + 99) / 100);";
    accumulator("TOTAL_35Periods", 35, NEW_YEAR, "100ms", "sampleInterval := 10", body)
        .expect("time,expect amount[2],expect amount[35] | 360s,360,30");
}

#[test]
fn flow_is_closed_by_the_calendar() {
    let each_second = |pulses| format!("b.inputCounter := {pulses} * TO_UDINT(TO_LINT(TIME()) / 1000);");
    accumulator("FLOW_Hourly", 3, NEW_YEAR + 21 * HOUR / 2, "100ms", "k := 4, units := 2", &each_second(1)).expect(
        "time,expect b.volumeLastHour,expect b.flowTimeLastHour,expect ended[2].VALUE,expect b.volumeThisHour,expect b.rate
        | 45m,450,T#30m,1704106800,225,900",
    );
    accumulator("FLOW_Daily", 3, NEW_YEAR + 23 * HOUR, "100ms", "k := 10", &each_second(2)).expect(
        "time,expect b.volumeYesterday,expect b.flowTimeYesterday,expect ended[2].VALUE,expect b.volumeToday,expect b.flowTimeToday
        | 90m,720,T#1h,1704153600,360,T#30m",
    );
    accumulator("FLOW_Monthly", 3, FEBRUARY, "1m", "k := 1000", &each_second(1)).expect(
        "time,expect b.volumeLastMonth,expect millis[2],expect ended[2].VALUE | 696h,2505.6,2505600000,1709251200",
    );
}

#[test]
fn a_rate_is_sampled_and_a_pause_adds_nothing() {
    accumulator("TOTAL_3Periods", 3, NEW_YEAR, "100ms", "inputRate := 120, units := 1, sampleInterval := 10", "").expect(
        "time,b.accumulate,b.log,expect amount[1],expect amount[2],expect millis[2] | 0.9s,,,0 | 1s,,,2 | 90s,0 | 120s,,1,0,180,90000",
    );
}

#[test]
fn a_total_is_closed_by_the_calendar() {
    let inputs = |rate, units| format!("inputRate := {rate}, units := {units}, sampleInterval := 10");
    accumulator("TOTAL_Hourly", 3, NEW_YEAR + 43 * HOUR / 4, "100ms", &inputs(3600, 2), "")
        .expect("time,expect b.totalLastHour,expect b.accumTimeLastHour,expect b.totalThisHour | 25m,900,T#15m,600")
        .expect("time,b.period,expect b.totalLastHour | 26m,0,660");
    accumulator("TOTAL_Daily", 3, NEW_YEAR + 18 * HOUR, "1s", &inputs(48, 3), "")
        .expect("time,expect b.totalYesterday,expect b.accumTimeYesterday,expect b.totalToday | 9h,12,T#6h,6");
    accumulator("TOTAL_Monthly", 3, FEBRUARY, "1m", &inputs(10, 3), "")
        .expect("time,expect b.totalLastMonth | 696h,290");
}

#[test]
fn a_takeover_is_bridged_and_an_outage_is_skipped_and_closes_once() {
    let mut rig = accumulator("TOTAL_Hourly", 3, NEW_YEAR, "1s", "inputRate := 1", "");
    assert_eq!(rig.scan(11).take_up(Duration::from_secs(4), true, None).scan(1).value("amount[1]"), 15.0);
    rig.take_up(Duration::from_hours(5), false, None).scan(3);
    assert_eq!(["amount[1]", "amount[2]", "amount[3]"].map(|point| rig.value(point)), [2.0, 15.0, 0.0]);
}

#[test]
fn a_bad_input_has_its_status_and_adds_nothing() {
    accumulator("FLOW_Daily", 3, NEW_YEAR, "1s", "inputCounter := 1", "").expect(
        "time,b.k,b.units,b.inputType,expect b.status,expect amount[1] | 0s,0,4,1,1 | 1s,1,,,2 | 2s,,0,2,5,0 | 3s,,,1,0,1",
    );
    accumulator("TOTAL_Daily", 3, NEW_YEAR, "1s", "inputRate := 1, sampleInterval := -1", "")
        .expect("time,expect b.status,expect amount[1] | 6553s,3,0 | 6554s,3,6554");
}

#[test]
fn a_clock_that_is_put_back_across_midnight_closes_the_day_once() {
    let mut rig = accumulator("TOTAL_Daily", 3, NEW_YEAR - 10, "1s", "inputRate := 1", "");
    rig.scan(12).bench().set_time(Timestamp::from_millis(1000 * (NEW_YEAR - 2)));
    assert_eq!((rig.scan(5).value("amount[2]"), rig.value("amount[1]")), (10.0, 6.0));
}

#[test]
fn what_a_meter_has_counted_during_a_pause_is_left_out() {
    accumulator("FLOW_Daily", 3, NEW_YEAR, "1s", "k := 1", "")
        .expect("time,b.accumulate,b.inputCounter,expect amount[1] | 0s,0,0 | 5s,1,5000000,0 | 6s,,5000007,7");
}
