use super::*;

#[test]
fn zones_count_westwards_and_summer_time_has_the_dates_of_its_region() {
    // The hours east of UTC just before that time, and at it.
    let cases = [
        (5, "N", "2026-03-08T07:00Z", [-5, -5]),
        (5, "Y", "2026-03-08T07:00Z", [-5, -4]),
        (1, "Y", "2026-03-29T01:00Z", [-1, 0]),
        (0, "Y", "2026-10-25T01:00Z", [1, 0]),
        (-2, "Y", "2026-03-29T01:00Z", [2, 3]),
        (-11, "N", "2026-03-29T01:00Z", [11, 11]),
    ];
    for (west, summer, change, hours) in cases {
        let imported = import(format!("[SNTP CLIENT]\nTime Zone: {west}\nUse Daylight Savings Time: {summer}"));
        let (zone, change) = (imported.station().time_zone, change.parse::<jiff::Timestamp>().unwrap());
        let times = [change - std::time::Duration::from_secs(1), change];
        assert_eq!(times.map(|time| zone.to_offset(time).seconds() / 3600), hours, "{west} {summer}");
        assert_eq!(imported.noted("summer time"), if summer == "Y" { vec![3] } else { vec![] });
    }
}

#[test]
fn an_interval_that_never_comes_round_leaves_one_freeze_in_each_cycle() {
    for (start, interval, cycle, period) in
        [("h", 2700, 3600, 2700), ("M", 0, 60, 60), ("M", 61, 60, 60), ("D", 65535, 86400, 65535)]
    {
        let imported = import(format!("{STATION}Freeze Start Type: {start}\nInterval For Freeze: {interval}"));
        let freezing = imported.station().freezing.unwrap();
        assert_eq!((freezing.cycle.as_secs(), freezing.period.min(freezing.cycle).as_secs()), (cycle, period));
    }
}

#[test]
fn the_switches_of_the_link_carry_over() {
    let keys = "Override StartDT: 1\nClear queue on close: yes\nUse IP List: Y\nSelect/Operate Timeout: 0\n\
                Command Delay Timer: 0\nUse ACTTERM with step: No";
    let station = import(format!("{STATION}{keys}")).station();
    assert!(station.always_started && station.clear_on_close && !station.terminate_steps);
    assert!(!station.admission.admits([127, 0, 0, 1].into()));
    assert_eq!((station.select_timeout, station.command_age), (None, None));
}

#[test]
fn each_image_has_its_own_swap() {
    let settings = import(format!("{ON_BUS}Swap Input Bytes: Y")).files().settings.clone();
    assert!(settings.contains("swap_to_master = true") && !settings.contains("swap_from_master"));
}

#[test]
fn what_is_out_of_reach_takes_the_nearest_and_is_listed() {
    let text = format!("{STATION}Maximum ASDU Resp Len: 255{DATABASE}Short Pulse Time: 0\nLong Pulse Time: 86400001");
    let (imported, station) = (import(&text), import(&text).station());
    assert_eq!((station.asdu_size, station.short_pulse.as_millis(), station.long_pulse.as_secs()), (249, 1, 86400));
    assert_eq!((imported.noted("No ASDU"), imported.noted("A pulse lasts")), (vec![3], vec![5, 6]));
}

#[test]
fn what_did_nothing_in_the_gateway_is_listed() {
    let keys = "M_SP_NA Priority: 3\nInterval For Freeze: 60\nError Offset: 1\n[Window Parameters]\nDB Output Window \
                Start: 0\n";
    let (hosts, points) = (table("IEC-870-5-104 IP Addresses", "192.0.2.1"), table("M_SP_NA_1", "1 3200 80020001 9"));
    let imported = import(format!("{STATION}{keys}{hosts}{points}{ON_BUS}"));
    let words =
        ["priorities", "interval", "Error Offset", "window", "These hosts", "mean nothing", "cyclic", "IV DB Bit"];
    assert_eq!(words.map(|words| imported.noted(words)), [[3], [4], [5], [7], [10], [14], [14], [14]]);
    assert_eq!(imported.row("single_1"), "binary device=plc address=word:200.0 master=1");
    assert!(imported.station().admission.admits([127, 0, 0, 1].into()));
}

#[test]
fn a_site_is_named_after_its_module() {
    let long = "x".repeat(59) + " yz";
    for (module, name) in
        [("Süd \"2\" \\ \x07west", "sd-2-west"), ("", "gateway"), ("電", "gateway"), (&long, &long[..59])]
    {
        assert_eq!(import(format!("[Module]\nModule Name: {module}")).site().name, name);
    }
}

#[test]
fn off_the_bus_there_is_no_device_and_all_that_needs_one_is_listed() {
    let imported = import_with(HYDRO.replace(": 37", ": 126"), &[SHIFT]);
    let site = imported.site();
    assert_eq!((site.devices.len(), site.routes.len(), site.points.len()), (1, 1, 23));
    assert!(site.points.iter().all(|point| point.device().is_none()));
    assert_eq!(imported.noted("off the bus"), [11]);
    assert_eq!(imported.noted("since the site has no words").len(), 6);
    assert!(imported.row("single_112").ends_with("master.events=no"));
}

#[test]
fn the_gateways_own_addresses_are_only_listed() {
    let imported = import_with("", &[("wattcp.cfg", b"my_ip=192.0.2.100\r\n")]);
    assert_eq!(imported.noted("WATTCP.CFG has `my_ip` 192.0.2.100."), [0]);
    assert_eq!(imported.files().settings, import("").files().settings);
}
