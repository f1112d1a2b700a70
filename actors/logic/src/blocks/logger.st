(* The data logger. Its memory is in the task's state, so it moves with that. Only the files are a node's own. *)

TYPE DLOG_COLUMN : STRUCT
    id : DWORD;
    kind, deviation, value, logged : LREAL;
    is_known, was_known : BOOL;
END_STRUCT; END_TYPE

(* With `only` as 0, it has every point. One that has no sound value is left out. *)
FUNCTION DLOG_ROW : STRING[255]
VAR_INPUT reason : STRING[4]; only : INT; has_date : BOOL; END_VAR
VAR_IN_OUT columns : ARRAY[1..8] OF DLOG_COLUMN; END_VAR
VAR place : INT; mask : BYTE; value : LREAL; END_VAR
FOR place := 1 TO 8 DO
    DLOG_ROW := CONCAT(DLOG_ROW, ',');
    IF (only <> 0 AND only <> place) OR NOT columns[place].is_known THEN CONTINUE; END_IF;
    mask := mask OR SHL(BYTE#1, place - 1);
    value := columns[place].value;
    columns[place].logged := value;
    IF columns[place].kind <> 2 THEN
        DLOG_ROW := CONCAT(DLOG_ROW, TO_STRING(TO_LINT(value)));
    ELSIF TO_REAL(LIMIT(-3.0E38, value, 3.0E38)) = value THEN
        DLOG_ROW := CONCAT(DLOG_ROW, TO_STRING(TO_REAL(value)));
    ELSE
        DLOG_ROW := CONCAT(DLOG_ROW, TO_STRING(value));
    END_IF;
END_FOR;
IF has_date THEN DLOG_ROW := CONCAT(REPLACE(MID(TO_STRING(LOCAL_TIME()), 19, 4), ' ', 1, 11), DLOG_ROW); END_IF;
DLOG_ROW := CONCAT(reason, ',', TO_STRING(mask), ',', TO_STRING(CLOCK_SECONDS()), LEFT(',', TO_INT(has_date)), DLOG_ROW);
END_FUNCTION

(* The oldest row makes room for the newest. *)
FUNCTION DLOG_PUSH : BOOL
VAR_INPUT row : STRING[255]; END_VAR
VAR_IN_OUT rows : ARRAY[0..9] OF STRING[255]; count : INT; lost : UDINT; END_VAR
VAR place : INT; END_VAR
IF count = 10 THEN
    FOR place := 0 TO 8 DO rows[place] := rows[place + 1]; END_FOR;
    IF lost < 4_294_967_295 THEN lost := lost + 1; END_IF;
END_IF;
count := MIN(count + 1, 10);
rows[count - 1] := row;
END_FUNCTION

FUNCTION_BLOCK DLOG_F
VAR_INPUT
    enable, suspend : BOOL; logInterval : DINT; logDeviations, logNow, saveToUsb : BOOL; fileName : STRING;
    fileFormat, fileMaxRecords, fileQuantity : DINT; deleteFiles : BOOL;
    obj_id1, obj_id2, obj_id3, obj_id4, obj_id5, obj_id6, obj_id7, obj_id8 : DWORD;
    CFG_bOverwriteWhenFull : BOOL;
END_VAR
VAR_OUTPUT
    status, DIAG_iStatus, DIAG_iCurrentNumRecords : DINT; usbInUse : BOOL;
    DIAG_uDiscardedDeviations, DIAG_uOverFlowCount, DIAG_uFreeSpaceKBytes : UDINT;
    DIAG_sLast10LogRecords : ARRAY[0..9] OF STRING[255]; DIAG_sWorkingDir, DIAG_sCurrentFile : STRING[100];
END_VAR
VAR RETAIN number : DINT; name : STRING; is_on_usb, was_now, was_deleting : BOOL; END_VAR
VAR
    columns : ARRAY[1..8] OF DLOG_COLUMN; waiting : ARRAY[0..9] OF STRING[255]; count, shown : INT;
    has_begun : BOOL; spell : LREAL; slot : LINT; full_at : TIME;
END_VAR
VAR_TEMP
    place, written : INT; space : LREAL; now : LINT; is_asked, deletes : BOOL; row : STRING[255]; ignored : UDINT;
END_VAR
is_asked := logNow > was_now;
deletes := enable AND deleteFiles > was_deleting;
was_now := logNow;
was_deleting := deleteFiles;
IF NOT enable OR deletes OR fileName <> name OR saveToUsb <> is_on_usb THEN
    number := 0; DIAG_iCurrentNumRecords := 0; DIAG_uOverFlowCount := 0;
    name := fileName; is_on_usb := saveToUsb;
END_IF;
// Each node has its own files, so none is gone on with.
IF suspend OR spell <> HOST(HOST_Fact, 9) THEN DIAG_iCurrentNumRecords := 0; END_IF;
spell := HOST(HOST_Fact, 9);
IF suspend OR NOT enable THEN DIAG_uDiscardedDeviations := 0; END_IF;
usbInUse := saveToUsb AND ((enable AND NOT suspend) OR HOST(HOST_LogIsBusy) = 1);
IF NOT enable THEN
    has_begun := FALSE; count := 0; status := 0; DIAG_iStatus := 0;
    RETURN;
END_IF;

space := HOST(HOST_LogSpace, saveToUsb, fileName);
DIAG_uFreeSpaceKBytes := TO_UDINT(MAX(space, 0)) / 1024 * 1024;
IF logInterval < 0 THEN status := 10;
ELSIF space = -11 THEN status := 11;
ELSIF fileFormat <> 0 AND fileFormat <> 1 THEN status := 12;
ELSIF fileMaxRecords < 10 OR fileMaxRecords > 100_000 THEN status := 13;
ELSIF fileQuantity < 2 OR fileQuantity > 100_000 THEN status := 14;
ELSIF space < 0 THEN status := 1;
ELSIF suspend THEN status := 6;
ELSIF space < 20 * 1024 AND NOT CFG_bOverwriteWhenFull THEN status := 5;
ELSIF space < 32 * 1024 THEN status := 4;
ELSE status := 0;
END_IF;
DIAG_iStatus := status;
IF status >= 10 THEN RETURN; END_IF;
IF deletes THEN deletes := HOST(HOST_LogDelete, saveToUsb, fileName) = 1; END_IF;

now := TO_LINT(LOCAL_TIME()) / 60;
IF NOT has_begun THEN
    slot := now;
    FOR place := 1 TO 8 DO
        columns[place].id := MUX(place - 1, obj_id1, obj_id2, obj_id3, obj_id4, obj_id5, obj_id6, obj_id7, obj_id8);
        columns[place].kind := HOST(HOST_ReadField, columns[place].id, ATTRIB_ObjectType);
        columns[place].deviation := HOST(HOST_Deviation, columns[place].id);
    END_FOR;
END_IF;
FOR place := 1 TO 8 DO
    IF columns[place].id = 0 THEN CONTINUE; END_IF;
    columns[place].was_known := columns[place].is_known;
    columns[place].is_known := HOST(HOST_ReadField, columns[place].id, ATTRIB_QOffline) = 0;
    columns[place].value := HOST(HOST_ReadField, columns[place].id, ATTRIB_ValueEng);
    IF NOT has_begun THEN columns[place].logged := columns[place].value; END_IF;
    IF columns[place].kind < 0 AND DIAG_iStatus = 0 THEN DIAG_iStatus := 17; END_IF;
END_FOR;
IF logInterval > 0 THEN
    IF now / logInterval > slot / logInterval THEN
        DLOG_PUSH(DLOG_ROW('Intv', 0, fileFormat = 1, columns), waiting, count, DIAG_uOverFlowCount);
    END_IF;
END_IF;
slot := now;
IF is_asked THEN DLOG_PUSH(DLOG_ROW('LNow', 0, fileFormat = 1, columns), waiting, count, DIAG_uOverFlowCount); END_IF;
FOR place := 1 TO 8 DO
    IF logDeviations AND has_begun AND columns[place].is_known AND columns[place].deviation >= 0
        AND (ABS(columns[place].value - columns[place].logged) > columns[place].deviation OR NOT columns[place].was_known)
    THEN
        row := DLOG_ROW('Dev', place, fileFormat = 1, columns);
        // A bucket of 30 rows, into which one comes every 2 s.
        IF full_at <= TIME() + T#58s THEN
            full_at := MAX(full_at, TIME()) + T#2s;
            DLOG_PUSH(row, waiting, count, DIAG_uOverFlowCount);
        ELSIF DIAG_uDiscardedDeviations < 4_294_967_295 THEN
            DIAG_uDiscardedDeviations := DIAG_uDiscardedDeviations + 1;
        END_IF;
    END_IF;
END_FOR;
has_begun := TRUE;

WHILE written < count AND (status = 0 OR status = 4) DO
    IF DIAG_iCurrentNumRecords >= fileMaxRecords THEN DIAG_iCurrentNumRecords := 0; END_IF;
    row := waiting[written];
    is_asked := DIAG_iCurrentNumRecords > 0 OR logInterval > 0 OR NOT logDeviations OR LEFT(row, 3) <> 'Dev';
    IF NOT is_asked THEN row := DLOG_ROW('Dev', 0, fileFormat = 1, columns); END_IF;
    IF HOST(HOST_LogRow, saveToUsb, number + TO_DINT(DIAG_iCurrentNumRecords = 0), DIAG_iCurrentNumRecords = 0,
        fileQuantity, CFG_bOverwriteWhenFull, fileName, row) = 0
    THEN
        EXIT;
    END_IF;
    IF DIAG_iCurrentNumRecords = 0 THEN
        number := number + 1;
        DIAG_sCurrentFile := LEFT(fileName, FIND(CONCAT(fileName, '.'), '.') - 1);
        DIAG_sWorkingDir := CONCAT('dlog/', DIAG_sCurrentFile);
        DIAG_sCurrentFile := CONCAT(DIAG_sCurrentFile, '_', TO_STRING(number), '.csv');
    END_IF;
    DIAG_iCurrentNumRecords := DIAG_iCurrentNumRecords + 1;
    DLOG_PUSH(row, DIAG_sLast10LogRecords, shown, ignored);
    written := written + TO_INT(is_asked);
END_WHILE;
FOR place := written TO count - 1 DO waiting[place - written] := waiting[place]; END_FOR;
count := count - written;
IF deleteFiles THEN DIAG_iStatus := SEL(HOST(HOST_LogIsBusy) = 1, 31, 30); END_IF;
status := DIAG_iStatus;
END_FUNCTION_BLOCK
