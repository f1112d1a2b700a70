(* What a chart is made of. Their inputs are set for one call, and cleared by it. *)

FUNCTION_BLOCK SFC_STEP
VAR_INPUT enters, leaves : BOOL; END_VAR
VAR_OUTPUT X : BOOL; T : TIME; has_begun, has_ended : BOOL; END_VAR
VAR since : TIME; END_VAR
has_begun := enters;
has_ended := leaves;
X := enters OR (X AND NOT leaves);
IF enters THEN since := TIME(); END_IF;
IF X THEN T := TIME() - since; END_IF;
enters := FALSE;
leaves := FALSE;
END_FUNCTION_BLOCK

(* The standard's action control, with a time for each qualifier. A variable follows Q, and a body the other two. *)
FUNCTION_BLOCK SFC_ACTION
VAR_INPUT
    N, R, S, P, P1, P0, L, D, SD, DS, SL, has_final_scan : BOOL;
    L_TIME, D_TIME, SD_TIME, DS_TIME, SL_TIME : TIME;
END_VAR
VAR_OUTPUT Q, runs, ends : BOOL; END_VAR
VAR
    is_stored, is_sd_stored, is_sl_stored, was_p, was_p1, was_p0, was_held : BOOL;
    l_timer, d_timer, sd_timer, ds_timer, sl_timer : TON;
END_VAR
VAR_TEMP is_held, has_left : BOOL; END_VAR
is_sd_stored := (SD OR is_sd_stored) AND NOT R;
is_sl_stored := (SL OR is_sl_stored) AND NOT R;
l_timer(IN := L, PT := L_TIME);
d_timer(IN := D, PT := D_TIME);
ds_timer(IN := DS, PT := DS_TIME);
sd_timer(IN := is_sd_stored, PT := SD_TIME);
sl_timer(IN := is_sl_stored, PT := SL_TIME);
is_stored := (S OR ds_timer.Q OR is_stored) AND NOT R;
is_held := NOT R AND (N OR is_stored OR (P > was_p) OR (L > l_timer.Q) OR d_timer.Q OR sd_timer.Q OR (is_sl_stored > sl_timer.Q));
has_left := NOT R AND (P0 < was_p0);
runs := is_held OR (NOT R AND (P1 > was_p1));
ends := NOT runs AND (has_left OR (has_final_scan AND was_held));
Q := runs OR has_left;
was_held := is_held; was_p := P; was_p1 := P1; was_p0 := P0;
N := FALSE; R := FALSE; S := FALSE; P := FALSE; P1 := FALSE; P0 := FALSE;
L := FALSE; D := FALSE; SD := FALSE; DS := FALSE; SL := FALSE;
END_FUNCTION_BLOCK
