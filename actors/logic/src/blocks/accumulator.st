(* Each FLOW and TOTAL block is this one, with its own words filled in. *)
FUNCTION_BLOCK @FAMILY_@PERIOD
VAR_INPUT enable, accumulate : BOOL; END_VAR
VAR_IN_OUT
    @AMOUNTS : ARRAY[1..@LENGTH] OF T_SPx70_REAL;
    @ENDS : ARRAY[1..@LENGTH] OF T_SPx70_DINT;
    @TIMES : ARRAY[1..@LENGTH] OF T_SPx70_UDINT;
END_VAR
VAR_OUTPUT status : DINT; END_VAR
@PINS
VAR_INPUT retainedTime : T_SPx70_UDINT; END_VAR
VAR meter : @FAMILY_METER; running : PERIOD_SUM; END_VAR
VAR_TEMP closes : BOOL; place : INT; END_VAR
@CLOSING
meter(enable := enable, accumulate := accumulate, units := units, status => status, @CALL);
running(
    amount := meter.amount, span := meter.span, goes_on := meter.is_counting, closes := closes OR NOT enable,
    total := @AMOUNTS[1].VALUE, end_time := @ENDS[1].VALUE, millis := @TIMES[1].VALUE
);
IF closes OR NOT enable THEN
    FOR place := @LENGTH TO 1 BY -1 DO
        IF enable AND place > 1 THEN
            @AMOUNTS[place].VALUE := @AMOUNTS[place - 1].VALUE;
            @ENDS[place].VALUE := @ENDS[place - 1].VALUE;
            @TIMES[place].VALUE := @TIMES[place - 1].VALUE;
        ELSE
            @AMOUNTS[place].VALUE := 0;
            @ENDS[place].VALUE := 0;
            @TIMES[place].VALUE := 0;
        END_IF;
    END_FOR;
END_IF;
@OUTPUTS
END_FUNCTION_BLOCK
