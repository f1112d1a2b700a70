(* What the blocks that ask other boxes have in common, and the ping. *)

(* Follows one call. Its block makes the call when this `begins`, and gives it the ticket or the negative of a status. *)
FUNCTION_BLOCK CALL_COURSE
VAR_INPUT REQ : BOOL; lost : DINT; ticket : LREAL; END_VAR
VAR_OUTPUT begins, ends, is_done : BOOL; status : DINT; END_VAR
VAR RETAIN was_on : BOOL; END_VAR
begins := REQ > was_on;
ends := FALSE;
is_done := is_done AND REQ;
IF begins THEN
    status := UNDER_WAY;
ELSIF REQ AND NOT is_done THEN
    (* After a restart there is no ticket. *)
    IF ticket < 0 THEN status := TO_DINT(-ticket); ELSE status := TO_DINT(HOST(HOST_Progress, ticket, lost)); END_IF;
    ends := status <> UNDER_WAY;
    is_done := ends;
END_IF;
was_on := REQ;
END_FUNCTION_BLOCK

FUNCTION GIVEN_BYTE : BYTE
VAR_INPUT place : DINT; END_VAR
GIVEN_BYTE := TO_BYTE(TO_USINT(HOST(HOST_Item, place)));
END_FUNCTION

FUNCTION GIVEN_TEXT : STRING[256]
VAR place : DINT; END_VAR
FOR place := 0 TO TO_DINT(HOST(HOST_Size)) - 1 DO
    GIVEN_TEXT := CONCAT(GIVEN_TEXT, CHAR_TO_STRING(BYTE_TO_CHAR(GIVEN_BYTE(place))));
END_FOR;
END_FUNCTION

FUNCTION_BLOCK IP_Ping
VAR_INPUT ENABLE : BOOL; DEST_STR : STRING[24]; DATA_LEN : DINT; TTL, TIMEOUT : UDINT; END_VAR
VAR_OUTPUT STATUS : DINT := -1; ELAPS_MS : UDINT; END_VAR
VAR course : CALL_COURSE; END_VAR
course(REQ := ENABLE OR STATUS = 1, lost := 2040);
IF course.begins THEN
    course.ticket := HOST(HOST_Ping, DEST_STR, DATA_LEN, TTL, TIMEOUT);
    STATUS := 1;
ELSIF course.ends THEN
    STATUS := course.status;
    ELAPS_MS := 0;
    IF STATUS = 0 THEN
        ELAPS_MS := TO_UDINT(HOST(HOST_Item, 0) + 256 * HOST(HOST_Item, 1) + 65536 * HOST(HOST_Item, 2));
    END_IF;
ELSIF NOT ENABLE AND STATUS <> 1 THEN
    STATUS := -1;
END_IF;
END_FUNCTION_BLOCK
