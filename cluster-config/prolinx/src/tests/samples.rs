use tandem_config::{DeviceProtocol, TimeSource, iec104::Format, profibus::Image};

use super::*;

#[test]
fn the_pump_station_has_the_points_of_its_file() {
    let imported = import(PUMP_STATION);
    assert_eq!(imported.problems, []);
    let is_kept = |cell: &&str| cell.contains('=') && !cell.starts_with("description");
    let rows = imported.rows();
    let cells: Vec<_> = rows.iter().map(|row| row.split(' ').filter(is_kept).collect::<Vec<_>>().join(" ")).collect();
    let expected = [
        "address=word:200.0 master=1001 master.groups=1",
        "address=word:200.1 master=1002 master.groups=1",
        "address=word:200.2 master=1003 master.groups=1",
        "address=word:200.3 master=1004 master.events=no",
        "address=word:201.0 master=1101",
        "address=word:201.2 master=1102",
        "address=word:202 type=i16 deadband=50 master=1201 master.type=scaled",
        "address=word:203 type=i16 deadband=10 master=1202 master.type=scaled master.cyclic=no",
        "address=word:204 type=f32 deadband=0.5 master=1301 master.type=float master.cyclic=no",
        "address=word:206 master=1401",
        "address=word:1.0 master=2001",
        "address=word:0.0 master=2101 master.must_select=yes master.feedback=1101",
        "address=word:0.2 master=2102 master.must_select=yes master.feedback=1102",
        "address=word:2 type=i16 master=2201 master.type=scaled master.feedback=1202",
    ];
    assert_eq!(cells, expected.map(|row| format!("device=plc {row}")));
    let site = imported.site();
    assert_eq!(site.name, "alder-lane-lift-station");
    assert_eq!(&*site.find_point("scaled_1201").unwrap().description, "well level, mm");
    assert_eq!(site.time_source, TimeSource::Route("master".into()));
}

#[test]
fn the_pump_station_has_its_settings_and_the_gateways_defaults() {
    let imported = import(PUMP_STATION);
    let settings = &imported.files().settings;
    let route = "address = 21\nforeign_address = \"ignore\"\ntime_zone = \"UTC\"\nconnections = 2\nk = 12\nw = 8\n\
                 t1 = \"15s\"\nt2 = \"10s\"\nt3 = \"20s\"\nasdu_size = 246\ncyclic = \"30s\"\ncounter_mode = \"D\"\n\
                 select_timeout = \"8s\"\ncommand_age = \"6s\"\ndefault_qualifier = \"long\"\noff_pulse = \"off\"\n\
                 short_pulse = \"500ms\"\nlong_pulse = \"3s\"\nterminate_set_points = true\nterminate_steps = true\n";
    let device = "address = 14\nrates = [187500, 93750, 45450, 19200, 9600]\nsilence = \"500ms\"\ntimeout = \"5s\"\n\
                  from_master = 200\nto_master = 0\n";
    assert!(settings.contains(route) && settings.ends_with(device), "{settings}");
    assert_eq!(tandem_config::parse(imported.files()).problems, []);
}

#[test]
fn the_hydro_plant_has_its_settings() {
    assert!(HYDRO.contains("\r\n"));
    let imported = import_with(HYDRO, &[SHIFT]);
    assert_eq!((&imported.problems, &tandem_config::parse(imported.files()).problems), (&vec![], &vec![]));
    let (site, station) = (imported.site(), imported.station());
    assert!(imported.files().settings.starts_with("# Heron Weir: unit 1\n"));
    assert_eq!((station.address, station.link.k, station.w, station.asdu_size), (4107, 15, 10, 200));
    assert_eq!([station.link.t1, station.t2, station.link.t3].map(|time| time.as_secs()), [20, 8, 45]);
    let times = [
        station.cyclic,
        station.select_timeout,
        station.command_age,
        Some(station.short_pulse),
        Some(station.long_pulse),
    ];
    assert_eq!(times.map(|time| time.unwrap().as_millis()), [15_000, 5000, 4000, 750, 4000]);
    assert_eq!((station.terminate_set_points, station.terminate_steps), (false, true));
    assert_eq!([10, 11].map(|host| station.admission.admits([192, 0, 2, host].into())), [true, false]);
    assert_eq!(station.sequence, [Format::Single, Format::Scaled]);
    let order = [
        Format::Double,
        Format::Single,
        Format::Step,
        Format::Float,
        Format::Scaled,
        Format::Normalised,
        Format::Counter,
    ];
    assert_eq!(station.order, iec104::Order::Ranked(order.into()));
    let freezing = station.freezing.unwrap();
    assert_eq!((freezing.period.as_secs(), freezing.cycle.as_secs()), (900, 3600));
    let parameters: Vec<_> = station.monitored.iter().filter_map(|point| Some(point.parameters?.get())).collect();
    assert_eq!(parameters, [10410, 10411, 20510, 20511, 30610, 30611]);

    assert_eq!(site.time_source.to_string(), "device.ntp");
    let DeviceProtocol::Profibus(slave) = &site.devices[1].protocol else { panic!("it is PROFIBUS") };
    assert_eq!((slave.address, slave.silence.as_millis(), slave.has_mailbox), (37, 750, true));
    assert_eq!([slave.from_master, slave.to_master], [3000, 3100].map(|start| Image { start, is_swapped: true }));
    assert_eq!((slave.clock, slave.unix_time), (Some(700), Some(710)));
    let staleness = slave.staleness;
    assert_eq!((staleness.check.as_secs(), staleness.count, staleness.set.unwrap().as_secs()), (5, 3, 30));
    for zone in [&site.time_zone, &station.time_zone, &slave.time_zone] {
        assert_eq!(zone.to_offset("2026-07-01T00:00Z".parse().unwrap()).seconds(), 3600);
    }
}

#[test]
fn the_hydro_plant_has_the_points_of_its_file() {
    let imported = import_with(HYDRO, &[SHIFT]);
    let expected = [
        ("single_110", "word:400.0 master=110 master.groups=1 plc.stale=word:600.0 plc.event=single 0"),
        ("single_112", "word:400.15 inhibit=yes master=112 master.groups=1 plc.event=single 2"),
        ("single_70000", "word:401.0 master=70000 master.general=no master.groups=16 plc.event=single 3"),
        ("double_211", "word:402.2 master=211 master.groups=2 plc.stale=word:600.1 plc.event=double 1"),
        ("step_311", "word:403.8 master=311 master.general=no master.groups=4 plc.event=step 1"),
        (
            "normalised_411",
            "word:411 type=i16 inhibit=yes master=411 master.type=normalised master.min=-32768 master.max=32767 \
             master.general=no master.events=plain plc.event=normalised 1",
        ),
        ("counter_711", "word:442 master=711 master.groups=2 plc.event=counter 1"),
        ("step_command_5310", "word:502.8 master=5310 master.feedback=310"),
        (
            "float_set_point_5610",
            "word:510 type=f32 master=5610 master.type=float master.must_select=yes master.feedback=610",
        ),
        ("copy_830", "word:421 type=u16 inhibit=yes plc=word:830"),
        ("copy_843", "word:442 type=u16 inhibit=yes plc=word:843 plc.order=BADC"),
        ("copy_804", "rounds inhibit=yes plc=word:804 plc.type=u16"),
        ("copy_817", "route.master.frames_in inhibit=yes plc=word:817 plc.type=u16"),
        ("word_720", "word:720 type=u16"),
    ];
    for (name, cells) in expected {
        assert_eq!(imported.row(name).split_once(" address=").unwrap().1, cells);
    }
    assert_eq!(imported.rows().iter().filter(|row| row.contains(" master=")).count(), 16 + 7);
}

#[test]
fn the_hydro_plant_has_one_warning_without_its_template() {
    let line = 1 + HYDRO.lines().position(|line| line.contains("shift.rpt")).unwrap();
    import(HYDRO).assert_problems(Severity::Warning, &[(line, "`shift.rpt`")]);
}

#[test]
fn a_file_gives_the_same_site_however_it_was_saved() {
    let text = PUMP_STATION.replace("m3", "m³");
    let wide = |mark: &str, bytes: fn(u16) -> [u8; 2]| format!("{mark}{text}").encode_utf16().flat_map(bytes).collect();
    let saved: [Vec<u8>; _] = [
        format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        format!("{}\x1a", text.trim_end()).into(),
        text.replace('\n', "\r").into(),
        text.replace(' ', "\t \u{a0}").into(),
        text.chars().map(|c| u8::try_from(c).unwrap()).collect(),
        wide("\u{feff}", u16::to_le_bytes),
        wide("\u{feff}", u16::to_be_bytes),
        wide("", u16::to_le_bytes),
        text.replace(" 104]", "]").replace("IEC-870-5-104]", "IEC-870-5-PDPS Port 0]").into(),
        text.replace("START", "start")
            .replace("END", "End")
            .replace("Slave", "SLAVE")
            .replace("00000003", "0x3")
            .into(),
    ];
    for (number, bytes) in saved.iter().enumerate() {
        let imported = import(bytes);
        assert_eq!((imported.files(), &imported.problems), (import(&text).files(), &vec![]), "{number}");
    }
    assert!(import(&text).row("counter_1401").contains("volume pumped, m³"));
}

#[test]
fn only_what_applies_is_listed_and_the_page_has_it_all() {
    let (pump_station, hydro) = (import(PUMP_STATION), import(HYDRO));
    for (words, counts) in [("where the images lie", [1, 0]), ("`Delay Preset`", [0, 1]), ("left out, since", [0, 0])] {
        assert_eq!([&pump_station, &hydro].map(|imported| imported.noted(words).len()), counts, "{words}");
    }
    let page = &hydro.files().files["IMPORT.md"];
    assert!(hydro.differences.iter().all(|difference| page.contains(&format!("- {difference}\n"))));
    assert!(page.contains("the status at 10200, 10202 to 10206 and 10209 to 10212."), "{page}");
}
