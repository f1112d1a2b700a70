(* Counters whose count is a point, and numbers as text. An input that is on at a cold start has not risen. *)

FUNCTION_BLOCK CTU_Retained
VAR_INPUT CU, R : BOOL; PV : UDINT; END_VAR
VAR_IN_OUT CV_Retained : T_SPx70_UDINT; END_VAR
VAR_OUTPUT Q : BOOL; CV : UDINT; END_VAR
VAR RETAIN was_on : BOOL := TRUE; END_VAR
CV := SEL(R, TO_UDINT(TO_DWORD(TO_LINT(CV_Retained.VALUE) + TO_LINT(CU > was_on))), 0);
CV_Retained.VALUE := CV;
Q := CV >= PV;
was_on := CU;
END_FUNCTION_BLOCK

FUNCTION_BLOCK CTD_Retained
VAR_INPUT CD, L : BOOL; PV : UDINT; END_VAR
VAR_IN_OUT CV_Retained : T_SPx70_DINT; END_VAR
VAR_OUTPUT Q : BOOL; CV : UDINT; END_VAR
VAR RETAIN was_on : BOOL := TRUE; END_VAR
IF L THEN
    CV_Retained.VALUE := TO_DINT(MIN(PV, 2_147_483_647));
ELSIF CD > was_on AND CV_Retained.VALUE > -2_147_483_648 THEN
    CV_Retained.VALUE := CV_Retained.VALUE - 1;
END_IF;
CV := TO_UDINT(TO_DWORD(CV_Retained.VALUE));
Q := CV_Retained.VALUE <= 0;
was_on := CD;
END_FUNCTION_BLOCK

FUNCTION DintToStr : STRING
VAR_INPUT iDint : DINT; iMinLength : INT; END_VAR
DintToStr := TO_STRING(iDint);
WHILE LEN(DintToStr) < MIN(iMinLength, 80) DO
    DintToStr := INSERT(DintToStr, '0', TO_INT(iDint < 0));
END_WHILE;
END_FUNCTION

FUNCTION UdintToStr : STRING
VAR_INPUT iUdint : UDINT; END_VAR
UdintToStr := TO_STRING(iUdint);
END_FUNCTION

FUNCTION RealToStr : STRING
VAR_INPUT iReal : REAL; END_VAR
VAR mark, zeros : INT; END_VAR
IF NOT (iReal >= -2.0E9 AND iReal <= 2.0E9) THEN
    RealToStr := 'Over9DigitRange';
    RETURN;
END_IF;
RealToStr := TO_STRING(ABS(iReal));
// Only a very small number has an exponent.
mark := FIND(RealToStr, 'e-');
IF mark > 0 THEN
    zeros := TO_INT(MID(RealToStr, 2, mark + 2)) - 1;
    RealToStr := DELETE(LEFT(RealToStr, mark - 1), 1, 2);
    RealToStr := CONCAT('0.', DintToStr(0, zeros), RealToStr);
END_IF;
IF iReal < 0 THEN RealToStr := CONCAT('-', RealToStr); END_IF;
END_FUNCTION
