PROGRAM pump
VAR_EXTERNAL level, starts : INT; enable, fault, ack, run, alarm : BOOL; END_VAR

INITIAL_STEP boot: END_STEP
TRANSITION FROM boot TO (healthy, idle) := TRUE; END_TRANSITION

STEP healthy: END_STEP
TRANSITION FROM healthy TO tripped := fault; END_TRANSITION
STEP tripped: alarm(N); END_STEP
TRANSITION FROM tripped TO healthy :
    LD ack
    ANDN fault
END_TRANSITION

STEP idle: END_STEP
TRANSITION FROM idle TO waiting := enable AND NOT fault AND (ack OR healthy.X) AND level > 200; END_TRANSITION
STEP waiting: END_STEP
TRANSITION (PRIORITY := 2) FROM waiting TO running := waiting.T >= T#300ms; END_TRANSITION
TRANSITION (PRIORITY := 1) FROM waiting TO idle := NOT enable OR fault OR level <= 200; END_TRANSITION
STEP running: run(N); count(P1); END_STEP
TRANSITION FROM running TO idle := NOT enable OR fault OR level < 50; END_TRANSITION

ACTION count: starts := starts + 1; END_ACTION
END_PROGRAM
