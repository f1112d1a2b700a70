(* Pumps a sump down once it has been high for 300 ms. A fault trips it until that is acknowledged. *)
PROGRAM pump
VAR_EXTERNAL level, starts : INT; enable, fault, ack, run, alarm : BOOL; END_VAR
VAR ok : BOOL; delay : TON; count : CTU; END_VAR
alarm := fault OR (alarm AND NOT ack);
ok := enable AND NOT alarm;
delay(IN := ok AND level > 200, PT := T#300ms);
IF NOT ok OR level < 50 THEN
    run := FALSE;
ELSIF delay.Q THEN
    run := TRUE;
END_IF;
count(CU := run, CV => starts);
END_PROGRAM
