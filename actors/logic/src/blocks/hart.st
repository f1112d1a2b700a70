(* HART devices, by their channels. *)

(* Says when a request is due: at once, and then each `period` once the last has ended. *)
FUNCTION_BLOCK HART_CYCLE
VAR_INPUT ENABLE : BOOL; period : TIME; ticket : LREAL; END_VAR
VAR_OUTPUT begins, ends, is_answered : BOOL; status : DINT := 9; END_VAR
VAR is_waiting : BOOL; due : TIME; END_VAR
begins := ENABLE AND NOT is_waiting AND TIME() >= due;
ends := FALSE;
IF NOT ENABLE THEN
    is_waiting := FALSE; is_answered := FALSE; due := T#0s; status := 9;
ELSIF begins THEN
    is_waiting := TRUE; due := TIME() + period;
ELSIF is_waiting THEN
    IF ticket > 0 THEN
        CASE TO_DINT(HOST(HOST_Progress, ticket, -1)) OF
            0: is_answered := TRUE; status := TO_DINT(GIVEN_BYTE(0));
            -1: is_answered := FALSE; status := -1;
        ELSE
            RETURN;
        END_CASE;
    ELSE
        is_answered := FALSE; status := TO_DINT(-ticket);
    END_IF;
    is_waiting := FALSE; ends := TRUE;
END_IF;
END_FUNCTION_BLOCK

FUNCTION HART_ASK : LREAL
VAR_INPUT channel, command : DINT; END_VAR
HOST(HOST_Put, command);
HART_ASK := HOST(HOST_Hart, channel);
END_FUNCTION

(* The bytes of a reply begin with its response code and its status. One that ends before this number gives 0. *)
FUNCTION HART_NUMBER : DWORD
VAR_INPUT first, count : DINT; END_VAR
VAR place : DINT; END_VAR
IF first + count > HOST(HOST_Size) THEN RETURN; END_IF;
FOR place := first TO first + count - 1 DO HART_NUMBER := SHL(HART_NUMBER, 8) OR TO_DWORD(GIVEN_BYTE(place)); END_FOR;
END_FUNCTION

(* A device gives the units 250 to a variable that it does not have. *)
FUNCTION HART_VARIABLE : REAL
VAR_INPUT first : DINT; END_VAR
IF GIVEN_BYTE(first - 1) <> 250 THEN HART_VARIABLE := DWORD_TO_REAL(HART_NUMBER(first, 4)); END_IF;
END_FUNCTION

FUNCTION_BLOCK HART_6602Control
VAR_INPUT ENABLE : BOOL; MODULE : DINT; END_VAR
VAR_OUTPUT CH1ACT, CH2ACT, CH3ACT, CH4ACT, CH5ACT, CH6ACT, CH7ACT, CH8ACT, CH9ACT, CH10ACT, CH11ACT, CH12ACT : BOOL; END_VAR
VAR probes : ARRAY[1..12] OF HART_CYCLE; END_VAR
VAR_TEMP channel : DINT; END_VAR
FOR channel := 1 TO 12 DO
    probes[channel](ENABLE := ENABLE AND MODULE = 0, period := T#10s);
    IF probes[channel].begins THEN probes[channel].ticket := HART_ASK(channel, 0); END_IF;
END_FOR;
CH1ACT := probes[1].is_answered; CH2ACT := probes[2].is_answered; CH3ACT := probes[3].is_answered;
CH4ACT := probes[4].is_answered; CH5ACT := probes[5].is_answered; CH6ACT := probes[6].is_answered;
CH7ACT := probes[7].is_answered; CH8ACT := probes[8].is_answered; CH9ACT := probes[9].is_answered;
CH10ACT := probes[10].is_answered; CH11ACT := probes[11].is_answered; CH12ACT := probes[12].is_answered;
END_FUNCTION_BLOCK

FUNCTION_BLOCK HART_DeviceScan
VAR_INPUT ENABLE : BOOL; HARTCHAN : DINT; END_VAR
VAR_OUTPUT DEVICEID, MANUF_ID : DINT; PV, PV_CURR, PV_PERC, SV, TV, QV : REAL; UPDTIMER : DINT; STATUS : DINT := 9; END_VAR
VAR cycle : HART_CYCLE; is_known : BOOL; channel : DINT; END_VAR
cycle(ENABLE := ENABLE AND HARTCHAN = channel, period := SEL(is_known, T#200ms, T#1s));
IF NOT ENABLE OR HARTCHAN <> channel THEN
    is_known := FALSE; STATUS := 9; channel := HARTCHAN;
ELSIF cycle.begins THEN
    cycle.ticket := HART_ASK(HARTCHAN, SEL(is_known, 0, 3));
ELSIF cycle.ends AND cycle.status <> 0 THEN
    STATUS := cycle.status; is_known := FALSE;
ELSIF cycle.ends AND NOT is_known THEN
    (* From HART 7 on, the maker has two bytes of its own. *)
    MANUF_ID := TO_DINT(SEL(GIVEN_BYTE(6) >= 7, HART_NUMBER(3, 1), HART_NUMBER(19, 2)));
    DEVICEID := TO_DINT(HART_NUMBER(11, 3));
    is_known := TRUE;
ELSIF cycle.ends AND (HOST(HOST_Size) < 11 OR GIVEN_BYTE(1) >= 16#80 OR GIVEN_BYTE(6) = 250 OR NOT IS_VALID(HART_VARIABLE(7))) THEN
    (* It has given no value, or says that it has failed. *)
    STATUS := 31;
ELSIF cycle.ends THEN
    PV_CURR := DWORD_TO_REAL(HART_NUMBER(2, 4));
    PV_PERC := PV_CURR;
    IF IS_VALID(PV_CURR) THEN PV_PERC := (PV_CURR - 4) / 16 * 100; END_IF;
    PV := HART_VARIABLE(7); SV := HART_VARIABLE(12);
    TV := HART_VARIABLE(17); QV := HART_VARIABLE(22);
    UPDTIMER := TO_DINT(TO_LINT(TIME()) / 1000);
    STATUS := 0;
END_IF;
END_FUNCTION_BLOCK

FUNCTION_BLOCK HART_Command
VAR_INPUT
    ENABLE : BOOL; HARTCHAN : DINT; NUM_PREA : DINT := 5; DELIMIT : BYTE := 16#82;
    COMMAND : DINT; CMD_DATA : ARRAY[0..255] OF BYTE; CMD_LEN : DINT;
END_VAR
VAR_OUTPUT READY : BOOL; RESPONSE : ARRAY[0..319] OF BYTE; RESP_LEN : DINT; STATUS : DINT := 9; END_VAR
VAR cycle : HART_CYCLE; END_VAR
VAR_TEMP place : DINT; END_VAR
cycle(ENABLE := ENABLE, period := T#10s, status => STATUS);
READY := cycle.is_answered AND (cycle.ends OR READY) AND NOT cycle.begins;
IF cycle.begins THEN
    IF NUM_PREA < 5 OR NUM_PREA > 20 THEN cycle.ticket := -65;
    ELSIF DELIMIT <> 16#82 THEN cycle.ticket := -66;
    ELSIF COMMAND < 0 OR COMMAND > 255 THEN cycle.ticket := -67;
    ELSIF CMD_LEN < 0 OR CMD_LEN > 255 THEN cycle.ticket := -68;
    ELSE
        HOST(HOST_Put, COMMAND);
        FOR place := 0 TO CMD_LEN - 1 DO HOST(HOST_Put, TO_USINT(CMD_DATA[place])); END_FOR;
        cycle.ticket := HOST(HOST_Hart, HARTCHAN);
    END_IF;
ELSIF cycle.ends AND READY THEN
    RESP_LEN := TO_DINT(HOST(HOST_Size));
    FOR place := 0 TO 319 DO RESPONSE[place] := GIVEN_BYTE(place); END_FOR;
END_IF;
END_FUNCTION_BLOCK
