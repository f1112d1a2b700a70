(* A wet well with two pumps. The lead starts first, the lag helps when that is not enough, and they swap
   after each cycle so that they wear alike. *)

FUNCTION_BLOCK Pump
VAR_INPUT wanted, turns : BOOL; END_VAR
VAR_OUTPUT failed, started : BOOL; END_VAR
VAR no_start : TON; rest : TOF; start : R_TRIG; END_VAR
// One that has not started is left alone for a minute.
no_start(IN := wanted AND NOT turns, PT := T#5s);
rest(IN := no_start.Q, PT := T#1m, Q => failed);
start(CLK := wanted, Q => started);
END_FUNCTION_BLOCK

PROGRAM main
VAR_EXTERNAL
    tank_level : T_SPx70_REAL;
    start_level : REAL;
    level_high, pump_run, pump_running, pump_failed : BOOL;
    turning, starter : ARRAY[1..2] OF BOOL;
    pump_starts : UDINT;
    lead_pump : INT;
END_VAR
VAR CONSTANT STOP_LEVEL : REAL := 60; LAG_ABOVE : REAL := 30; END_VAR
VAR RETAIN lead : INT := 1; END_VAR
VAR pumps : ARRAY[1..2] OF Pump; first, second : BOOL; float : TOF; cycle : F_TRIG; i : INT; END_VAR

IF start_level < STOP_LEVEL + 10 THEN start_level := 200; END_IF;

// Without a sound level, only the float switch is believed.
float(IN := level_high, PT := T#10s);
IF tank_level.ONLINE_QUAL AND tank_level.VALUE > STOP_LEVEL THEN
    first := first OR tank_level.VALUE >= start_level;
    second := second OR tank_level.VALUE >= start_level + LAG_ABOVE;
ELSE
    first := FALSE;
    second := FALSE;
END_IF;

cycle(CLK := first OR pump_run);
IF cycle.Q OR (pumps[lead].failed AND NOT pumps[3 - lead].failed) THEN lead := 3 - lead; END_IF;

FOR i := 1 TO 2 DO
    starter[i] := (float.Q OR second OR (i = lead AND (first OR pump_run))) AND NOT pumps[i].failed;
    pumps[i](wanted := starter[i], turns := turning[i]);
    IF pumps[i].started THEN pump_starts := pump_starts + 1; END_IF;
END_FOR;

pump_running := turning[1] OR turning[2];
pump_failed := pumps[1].failed OR pumps[2].failed;
lead_pump := lead;
END_PROGRAM
