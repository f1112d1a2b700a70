PROGRAM pump
VAR_EXTERNAL level, starts : INT; enable, fault, ack, run, alarm : BOOL; END_VAR
VAR ok : BOOL; delay : TON; END_VAR
        LD    fault
        OR(   alarm
        ANDN  ack
        )
        ST    alarm
        NOT
        AND   enable
        ST    ok
        AND(  level
        GT    200
        )
        ST    delay.IN
        CAL   delay(PT := T#300ms)
        LD    level
        LT    50
        ORN   ok
        R     run
        RETC
        LD    delay.Q
        ANDN  run
        JMPCN done
        S     run
        LD    starts
        ADD   1
        ST    starts
done:   RET
END_PROGRAM
