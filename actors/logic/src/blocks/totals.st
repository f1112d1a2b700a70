(* The parts of the FLOW and TOTAL blocks. *)

VAR_GLOBAL CONSTANT PERIOD_Hourly : LINT := 3600; PERIOD_Daily : LINT := 86_400; PERIOD_Monthly : LINT := 0; END_VAR

(* The number of the local hour, day or month that has this time. *)
FUNCTION PERIOD_OF : DINT
VAR_INPUT length : LINT; seconds : LINT; END_VAR
VAR local : LREAL; END_VAR
local := HOST(HOST_Local, seconds);
IF length = PERIOD_Monthly THEN
    PERIOD_OF := TO_DINT(12 * HOST(HOST_Calendar, local, 0) + HOST(HOST_Calendar, local, 1));
ELSE
    PERIOD_OF := TO_DINT(TO_LINT(local) / length);
END_IF;
END_FUNCTION

(* After a start, the running period is that of the last accumulation. *)
FUNCTION PERIOD_HAS_ENDED : BOOL
VAR_INPUT length : LINT; last_time : DINT; END_VAR
VAR_IN_OUT period : DINT; END_VAR
VAR now : DINT; END_VAR
now := PERIOD_OF(length, CLOCK_SECONDS());
IF period < 0 THEN period := SEL(last_time = 0, PERIOD_OF(length, TO_LINT(TO_DWORD(last_time))), now); END_IF;
PERIOD_HAS_ENDED := now > period;
// A clock that is put back across the start of a period must not end the one before it again.
IF now <> period - 1 THEN period := now; END_IF;
END_FUNCTION

(* The running period. Its sum has more digits than the REAL that shows it, and its time is shown once a second. *)
FUNCTION_BLOCK PERIOD_SUM
VAR_INPUT amount : LREAL; span : TIME; goes_on, closes : BOOL; END_VAR
VAR_IN_OUT total : REAL; end_time : DINT; millis : UDINT; END_VAR
VAR RETAIN sum : LREAL; unshown : TIME; END_VAR
VAR_TEMP whole : LINT; END_VAR
IF TO_REAL(sum) <> total THEN sum := total; END_IF;
sum := sum + amount;
total := TO_REAL(sum);
unshown := unshown + span;
IF closes OR unshown >= SEL(goes_on, T#1ms, T#1s) OR (end_time = 0 AND amount <> 0) THEN
    whole := TO_LINT(unshown);
    unshown := unshown - TO_TIME(whole);
    millis := TO_UDINT(TO_DWORD(whole + millis));
    end_time := TO_DINT(TO_DWORD(CLOCK_SECONDS()));
END_IF;
IF closes THEN sum := 0; END_IF;
END_FUNCTION_BLOCK

FUNCTION UNIT_SECONDS : LREAL
VAR_INPUT units : DINT; END_VAR
CASE units OF
    0: UNIT_SECONDS := 1;
    1: UNIT_SECONDS := 60;
    2: UNIT_SECONDS := 3600;
    3: UNIT_SECONDS := 86_400;
END_CASE;
END_FUNCTION

(* What has flowed since the last call, and for how long. *)
FUNCTION_BLOCK FLOW_METER
VAR_INPUT enable, accumulate : BOOL; inputCounter : UDINT; inputType, units : DINT; k : REAL; END_VAR
VAR_OUTPUT status : DINT; rate : REAL; amount : LREAL; span : TIME; is_counting : BOOL; END_VAR
VAR RETAIN baseline : UDINT; has_baseline : BOOL; END_VAR
VAR last_call, window : TIME; window_pulses : LREAL; END_VAR
VAR_TEMP pulses : UDINT; END_VAR
IF NOT (k > 0) THEN status := 1;
ELSIF UNIT_SECONDS(units) = 0 THEN status := 2;
ELSIF inputType <> 0 AND inputType <> 1 THEN status := 5;
ELSE status := 0;
END_IF;
IF inputType = 1 THEN
    pulses := inputCounter;
ELSIF has_baseline THEN
    pulses := TO_UDINT(TO_DWORD(TO_LINT(inputCounter) - baseline));
END_IF;
baseline := inputCounter;
has_baseline := enable AND accumulate AND inputType = 0;
span := SEL(is_counting, T#0s, TIME() - last_call);
last_call := TIME();
is_counting := enable AND accumulate AND status = 0;
IF NOT is_counting THEN
    amount := 0; rate := 0; window := T#0s; window_pulses := 0;
    RETURN;
END_IF;
amount := TO_LREAL(pulses) / k;
// Pulses that came in no known time say nothing of the rate.
IF span > T#0s THEN window_pulses := window_pulses + pulses; END_IF;
window := window + span;
IF window >= SEL(window_pulses >= 300, T#10s, T#1s) THEN
    rate := TO_REAL(window_pulses / k / (TO_LREAL(window) / 1000) * UNIT_SECONDS(units));
    window := T#0s;
    window_pulses := 0;
END_IF;
END_FUNCTION_BLOCK

(* The same for a rate that is sampled. *)
FUNCTION_BLOCK TOTAL_METER
VAR_INPUT enable, accumulate : BOOL; inputRate : REAL; units, sampleInterval : DINT; END_VAR
VAR_OUTPUT status : DINT; amount : LREAL; span : TIME; is_counting, is_every_scan : BOOL; samples : UDINT; END_VAR
VAR last_call, unsampled : TIME; END_VAR
VAR_TEMP interval, elapsed : TIME; END_VAR
IF sampleInterval < 0 OR sampleInterval > 65_535 THEN
    status := 3;
    interval := T#6553.5s;
ELSE
    status := 0;
    interval := T#1s * ((sampleInterval + 5) / 10);
END_IF;
IF UNIT_SECONDS(units) = 0 THEN status := 2; END_IF;
elapsed := SEL(is_counting, T#0s, TIME() - last_call);
last_call := TIME();
is_counting := enable AND accumulate AND status <> 2;
is_every_scan := interval * 10 <= elapsed * 21;
unsampled := unsampled + elapsed;
amount := 0;
span := T#0s;
IF unsampled > T#0s AND (is_every_scan OR unsampled >= interval OR NOT is_counting) THEN
    IF IS_VALID(inputRate) AND status <> 2 THEN
        amount := inputRate * (TO_LREAL(unsampled) / 1000) / UNIT_SECONDS(units);
        span := unsampled;
        samples := TO_UDINT(TO_DWORD(TO_LINT(samples) + 1));
    END_IF;
    unsampled := T#0s;
END_IF;
IF NOT enable THEN samples := 0; END_IF;
END_FUNCTION_BLOCK
