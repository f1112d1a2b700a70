(* Each type of count has these, with its own words filled in. *)

FUNCTION_BLOCK CTUD@SUFFIX
VAR_INPUT CU, CD, R, LD : BOOL; PV : @TYPE; END_VAR
VAR_OUTPUT QU, QD : BOOL; CV : @TYPE; END_VAR
VAR was_up, was_down : BOOL; END_VAR
IF R THEN
    CV := 0;
ELSIF LD THEN
    CV := PV;
ELSIF (CU > was_up) > (CD > was_down) AND CV < @MAX THEN
    CV := CV + 1;
ELSIF (CU > was_up) < (CD > was_down) AND CV > @MIN THEN
    CV := CV - 1;
END_IF;
was_up := CU;
was_down := CD;
QU := CV >= PV;
QD := CV <= 0;
END_FUNCTION_BLOCK

FUNCTION_BLOCK CTU@SUFFIX
VAR_INPUT CU, R : BOOL; PV : @TYPE; END_VAR
VAR_OUTPUT Q : BOOL; CV : @TYPE; END_VAR
VAR counter : CTUD@SUFFIX; END_VAR
counter(CU := CU, R := R, PV := PV, QU => Q, CV => CV);
END_FUNCTION_BLOCK

FUNCTION_BLOCK CTD@SUFFIX
VAR_INPUT CD, LD : BOOL; PV : @TYPE; END_VAR
VAR_OUTPUT Q : BOOL; CV : @TYPE; END_VAR
VAR counter : CTUD@SUFFIX; END_VAR
counter(CD := CD, LD := LD, PV := PV, QD => Q, CV => CV);
END_FUNCTION_BLOCK
