use tandem_points::{Attribute, Sample};

use super::*;

const POINTS: &str = "name,kind,device,address\ncount,counter\nleft,analog\nlevel,analog\nrun,binary-output,plc,coil:0";

#[test]
fn a_retained_counter_outlasts_a_cold_start() {
    let text = program("count : T_SPx70_UDINT;", "up : CTU_Retained;", "up(PV := 3, CV_Retained := count);");
    let mut rig = Rig::new(POINTS, &text, "");
    rig.expect("time,up.CU,expect up.CV,expect up.Q | 0s,1,0 | 1s,0 | 2s,1 | 3s,0 | 4s,1,2,0 | 5s,0 | 6s,1,3,1");
    rig.obey(Instruction::Restart { is_cold: true }).unwrap();
    rig.expect(
        "time,count,up.CU,up.R,expect count,expect up.Q | 7s,,1,,4,1 | 8s,,0,1,0,0 | 9s,4294967295,,0,,1 | 10s,,1,,0,0",
    );
}

#[test]
fn a_retained_counter_counts_down_below_zero() {
    let text = program("left : T_SPx70_DINT;", "down : CTD_Retained;", "down(PV := 2, CV_Retained := left);");
    Rig::new(POINTS, &text, "").expect(
        "time,down.L,down.CD,expect left,expect down.Q,expect down.CV | 0s,1,,2,0,2 | 1s,0,1,1,0 | 2s,,0 | 3s,,1,0,1 | 4s,,0
        | 5s,,1,-1,1,4294967295",
    );
}

#[test]
fn numbers_become_plain_text() {
    let body =
        "text := CONCAT(DintToStr(42, 5), ' ', DintToStr(-42, 5), ' ', UdintToStr(4294967295), ' ', RealToStr(2), ' ',
        RealToStr(-0.00000015), ' ', RealToStr(0.00001), ' ', RealToStr(1.0E9), ' ', RealToStr(2.1E9));";
    let shown = Rig::new(POINTS, &program("", "text : STRING[200];", body), "").scan(1).show("text");
    assert_eq!(shown, "'00042 -0042 4294967295 2.0 -0.00000015 0.00001 1000000000.0 Over9DigitRange'");
}

#[test]
fn the_clock_words_are_in_utc_and_the_blocks_in_local_time() {
    let variables = "w : ARRAY[0..5] OF INT; os : TIME_GetOs; local : TIME_GetLocal; day : TIME_GetTimedate; set : TIME_SetTimedate;";
    let body = "w[0] := %SW49; w[1] := %SW50; w[2] := %SW51; w[3] := %SW52; w[4] := %SW53; w[5] := %SW70; os(); local(); day();
        set(HOUR := 12, D_MONTH := 29, MONTH := 2, LOC_UTC := TRUE);";
    let mut site = site(POINTS, &program("", variables, body), "");
    site.time_zone = tandem_config::TimeZone::get("Pacific/Auckland").unwrap();
    Rig::at(1_710_510_307, site)
        .expect("time,expect w[0],expect w[1],expect w[2],expect w[3],expect w[4],expect w[5] | 0s,5,16#0700,16#1345,16#0315,16#2024,16#0011")
        .expect("time,expect local.LOC_TIME,expect day.HOUR,expect day.DAY,expect day.D_MONTH | 0.5s,9907500,2,7,16")
        .expect("time,set.ENABLE,set.YEAR,expect set.STATUS,expect os.OS_TIME | 1s,1,2025,2 | 2s,0,,0 | 3s,1,2028,1 | 4s,,,1,1835391601");
}

#[test]
fn fields_are_read_and_written_by_handle() {
    let variables = "find : OBJ_NameToID; read : OBJ_ReadField; write : OBJ_WriteField;";
    let body = "find(); read(OBJ_ID := find.OBJ_ID, DATATYPE := 6); write(OBJ_ID := find.OBJ_ID, DATATYPE := 6);";
    let mut rig = Rig::new(POINTS, &program("", variables, body), "");
    rig.expect(
        "time,find.NAME,read.ATTRIB,expect read.STATUS,expect read.VALUE | 0s,nothing,25,1 | 1s,LEVEL,,0,3.4e38 | 2s,,16,3 | 3s,,100,0,1",
    )
    .expect(
        "time,read.ATTRIB,write.REQ,write.ATTRIB,write.VALUE,expect write.STATUS,expect write.CNF,expect read.VALUE
        | 4s,25,1,25,7.1,255,0 | 4.1s,,,,,0,1,7.1 | 5s,,0,,,0,0 | 6s,,1,116,,5,1 | 7s,,0 | 8s,,1,40,-1,4,1",
    );
    let site = rig.bench().site();
    assert_eq!(rig.bench().state(rig.id("level")).rules(&site.points[2].rules).get(Attribute::High1), Some(7.1));
}

#[test]
fn operate_sets_the_point_behind_an_input() {
    let text = program(
        "level : T_SPx70_REAL;",
        "done : DINT;",
        "IF %S13 THEN done := OPERATE(level.OBJ_ID, 2, 1234); END_IF;",
    );
    Rig::new(POINTS, &text, "")
        .expect("time,expect done,expect level,expect level.VALUE | 0s,1,12.34,0 | 0.1s,,,12.34");
}

#[test]
fn an_event_has_its_own_value_and_time_and_leaves_the_point_alone() {
    let body = "make(OBJ_ID := level.OBJ_ID, VALUE := 2.5, DATATYPE := 6, TIME_SEC := 1000);";
    let mut rig = Rig::new(POINTS, &program("level : T_SPx70_REAL;", "make : Device_CreateEvent;", body), "");
    rig.expect(
        "time,level,make.REQ,make.MS_TIME,expect make.STATUS,expect level | 0s,1,1,1000,4 | 1s,,0 | 2s,,1,250,0,1",
    );
    let event = rig.bench().lock().event;
    assert_eq!(event, Some((rig.id("level"), Sample::good(2.5, Timestamp::from_millis(1_000_250)))));
}

#[test]
fn a_control_is_confirmed_with_its_outcome_which_a_takeover_makes_unknown() {
    let body = "crob(OBJ_ID := run.OBJ_ID, FUNCCODE := CROB_Func_DirOp);";
    let mut rig = Rig::new(POINTS, &program("run : T_SPx70_BOOL;", "crob : Device_CROB;", body), "");
    rig.expect(
        "time,crob.REQ,crob.CTRLCODE,crob.COUNT,expect crob.CONF,expect crob.STATUS,expect run | 0s,1,3,1,0,1 | 0.1s,,,,1,0,on
        | 1s,0,,,0 | 2s,1,9,,1,13 | 3s,0 | 4s,1,4,256,1,6,on | 5s,0,,1",
    );
    rig.set("crob.REQ", true).scan(1);
    rig.bench().set(rig.id("run"), 1.0);
    assert_eq!(rig.take_up(Duration::from_secs(1), true, None).scan(30).show("crob.CONF crob.STATUS"), "TRUE -1");
    assert_eq!(rig.value("run"), 1.0);
}

#[test]
fn a_point_is_found_by_its_place_on_a_route() {
    let routes = "[port.one]\nlisten = '127.0.0.1:3'\n[port.two]\nlisten = '127.0.0.1:4'\n[route]
        hmi = { protocol = 'modbus', port = 'one' }\nscada = { protocol = 'dnp3', port = 'two', address = 1, master = 2 }";
    let body = "register(); index(); same := register.OBJ_ID = level.OBJ_ID AND index.OBJ_ID = level.OBJ_ID;";
    let text =
        program("level : T_SPx70_REAL;", "register : OBJ_ModbusRegToID; index : OBJ_DNP3PointToID; same : BOOL;", body);
    Rig::new("name,kind,hmi,scada\ndoor,binary,coil:4,7\nlevel,analog,holding:4,7", &text, routes).expect(
        "time,register.REG_ADDR,index.PT_NUM,index.PT_TYPE,expect same,expect register.OBJ_ID,expect index.OBJ_ID
        | 0s,40005,7,3,on | 1s,400005,,,on | 2s,5,,1,off | 3s,40006,8,,off,0,0",
    );
}

#[test]
fn a_task_knows_its_faults_its_period_and_its_time() {
    let body = "clock(); read(18); seen := read.OUTP; IF %S6 THEN reset(18); ELSE n := 1 / (n - n); END_IF;
        words := %SW0 + %SW30 + %SW31 + %SW32 + TO_INT(%SD18) + TO_INT(%S19 OR %S21); signed := %SW94 <> 0 OR %SW95 <> 0;";
    let variables = "clock : SYST_TIME; read : SYST_READ_TASK_BIT; reset : SYST_RESET_TASK_BIT; seen, signed : BOOL; n, words : INT;";
    let mut rig = Rig::new(POINTS, &program("", variables, body), "");
    assert_eq!(rig.scan(6).show("seen clock.STB1S clock.S1MSCOUNT words signed"), "TRUE TRUE 500 105 TRUE");
    assert_eq!(rig.scan(1).show("seen"), "FALSE");
}

#[test]
fn modbus_words_convert_both_ways_in_each_format() {
    let variables = "format : UINT; split : MB_DINT_TO_WORD; join : MB_WORD_TO_DINT; float : MB_WORD_TO_REAL;
        halves : MB_REAL_TO_WORD; number : MB_WORD_TO_INT; back : MB_INT_TO_WORD; bytes : MB_WORD_TO_BYTE;
        pair : MB_BYTE_TO_WORD; bits : MB_WORD_TO_BOOL; packed : MB_BOOL_TO_WORD; words : MB_STRING_TO_WORD;
        text : MB_WORD_TO_STRING;";
    let body = "split(16#12345678, format); join(split.MBDATA_0, split.MBDATA_1, format);
        halves(1.5, format); float(halves.MBDATA_0, halves.MBDATA_1, format);
        number(16#FF01, format); back(number.OUT_DATA, format); bytes(16#0102, format); pair(2, 1, format);
        bits(16#0001, format); packed(BOOL_9 := TRUE, FORMAT := format);
        words('abc', format); text(words.MB_DATA, format);";
    let mut rig = Rig::new("name,kind\nspare,binary", &program("spare : BOOL;", variables, body), "");
    for (format, words) in
        [(0, [0x5678, 0x1234]), (1234, [0x1234, 0x5678]), (2143, [0x3412, 0x7856]), (4321, [0x7856, 0x3412])]
    {
        let shown =
            rig.set("format", format).scan(1).show("split.MBDATA_0 split.MBDATA_1 join.OUT_DATA float.OUT_DATA");
        assert_eq!(shown, format!("{} {} 305419896 1.5", words[0], words[1]));
    }
    let short = "number.OUT_DATA back.MB_DATA bytes.BYTE_0 pair.MB_DATA words.MB_DATA[1] text.OUT_DATA";
    assert_eq!(rig.set("format", 12).scan(1).show(short), "-255 65281 2 258 25344 'abc'");
    assert_eq!(rig.set("format", 21).scan(1).show(short), "511 65281 1 513 99 'abc'");
    assert_eq!(rig.set("format", 18).scan(1).show("bits.BOOL_0 bits.BOOL_7 packed.MB_DATA"), "FALSE TRUE 16384");
    assert_eq!(rig.set("format", 81).scan(1).show("bits.BOOL_0 bits.BOOL_7 packed.MB_DATA"), "TRUE FALSE 512");
    assert_eq!(rig.trial.runner.fault(), None);
}
