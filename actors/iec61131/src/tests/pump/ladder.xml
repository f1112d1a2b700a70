<?xml version="1.0" encoding="utf-8"?>
<project xmlns="http://www.plcopen.org/xml/tc6_0201" xmlns:xhtml="http://www.w3.org/1999/xhtml">
  <fileHeader companyName="Tandem" productName="Test" productVersion="1" creationDateTime="2026-01-01T00:00:00"/>
  <contentHeader name="pump">
    <coordinateInfo>
      <fbd><scaling x="1" y="1"/></fbd><ld><scaling x="1" y="1"/></ld><sfc><scaling x="1" y="1"/></sfc>
    </coordinateInfo>
  </contentHeader>
  <types>
    <dataTypes/>
    <pous>
      <pou name="pump" pouType="program">
        <interface>
          <externalVars>
            <variable name="level"><type><INT/></type></variable>
            <variable name="starts"><type><INT/></type></variable>
            <variable name="enable"><type><BOOL/></type></variable>
            <variable name="fault"><type><BOOL/></type></variable>
            <variable name="ack"><type><BOOL/></type></variable>
            <variable name="run"><type><BOOL/></type></variable>
            <variable name="alarm"><type><BOOL/></type></variable>
          </externalVars>
          <localVars>
            <variable name="ok"><type><BOOL/></type></variable>
            <variable name="delay"><type><derived name="TON"/></type></variable>
            <variable name="count"><type><derived name="CTU"/></type></variable>
          </localVars>
        </interface>
        <body>
          <LD>
            <leftPowerRail localId="1">
              <position x="0" y="0"/>
              <connectionPointOut formalParameter=""/>
            </leftPowerRail>
            <contact localId="2">
              <position x="40" y="400"/>
              <connectionPointIn><connection refLocalId="1"/></connectionPointIn><connectionPointOut/><variable>run</variable>
            </contact>
            <block localId="3" typeName="CTU" instanceName="count">
              <position x="120" y="400"/>
              <inputVariables>
                <variable formalParameter="CU"><connectionPointIn><connection refLocalId="2"/></connectionPointIn></variable>
              </inputVariables>
              <inOutVariables/>
              <outputVariables>
                <variable formalParameter="Q"><connectionPointOut/></variable>
                <variable formalParameter="CV"><connectionPointOut/></variable>
              </outputVariables>
            </block>
            <outVariable localId="4">
              <position x="240" y="420"/>
              <connectionPointIn><connection refLocalId="3" formalParameter="CV"/></connectionPointIn><expression>starts</expression>
            </outVariable>
            <contact localId="5">
              <position x="40" y="20"/>
              <connectionPointIn><connection refLocalId="1"/></connectionPointIn><connectionPointOut/><variable>fault</variable>
            </contact>
            <contact localId="6">
              <position x="40" y="60"/>
              <connectionPointIn><connection refLocalId="1"/></connectionPointIn><connectionPointOut/><variable>alarm</variable>
            </contact>
            <contact localId="7" negated="true">
              <position x="120" y="60"/>
              <connectionPointIn><connection refLocalId="6"/></connectionPointIn><connectionPointOut/><variable>ack</variable>
            </contact>
            <coil localId="8">
              <position x="240" y="20"/>
              <connectionPointIn><connection refLocalId="5"/><connection refLocalId="7"/></connectionPointIn><connectionPointOut/><variable>alarm</variable>
            </coil>
            <contact localId="9">
              <position x="40" y="120"/>
              <connectionPointIn><connection refLocalId="1"/></connectionPointIn><connectionPointOut/><variable>enable</variable>
            </contact>
            <contact localId="10" negated="true">
              <position x="120" y="120"/>
              <connectionPointIn><connection refLocalId="9"/></connectionPointIn><connectionPointOut/><variable>alarm</variable>
            </contact>
            <coil localId="11">
              <position x="240" y="120"/>
              <connectionPointIn><connection refLocalId="10"/></connectionPointIn><connectionPointOut/><variable>ok</variable>
            </coil>
            <contact localId="12">
              <position x="40" y="180"/>
              <connectionPointIn><connection refLocalId="1"/></connectionPointIn><connectionPointOut/><variable>ok</variable>
            </contact>
            <inVariable localId="13">
              <position x="80" y="200"/>
              <connectionPointOut/><expression>level</expression>
            </inVariable>
            <inVariable localId="14">
              <position x="80" y="220"/>
              <connectionPointOut/><expression>200</expression>
            </inVariable>
            <block localId="15" typeName="GT">
              <position x="160" y="180"/>
              <inputVariables>
                <variable formalParameter="EN"><connectionPointIn><connection refLocalId="12"/></connectionPointIn></variable>
                <variable formalParameter="IN1"><connectionPointIn><connection refLocalId="13"/></connectionPointIn></variable>
                <variable formalParameter="IN2"><connectionPointIn><connection refLocalId="14"/></connectionPointIn></variable>
              </inputVariables>
              <inOutVariables/>
              <outputVariables>
                <variable formalParameter="ENO"><connectionPointOut/></variable>
                <variable formalParameter="OUT"><connectionPointOut/></variable>
              </outputVariables>
            </block>
            <inVariable localId="16">
              <position x="240" y="220"/>
              <connectionPointOut/><expression>T#300ms</expression>
            </inVariable>
            <block localId="17" typeName="TON" instanceName="delay">
              <position x="320" y="180"/>
              <inputVariables>
                <variable formalParameter="IN"><connectionPointIn><connection refLocalId="15" formalParameter="OUT"/></connectionPointIn></variable>
                <variable formalParameter="PT"><connectionPointIn><connection refLocalId="16"/></connectionPointIn></variable>
              </inputVariables>
              <inOutVariables/>
              <outputVariables>
                <variable formalParameter="Q"><connectionPointOut/></variable>
                <variable formalParameter="ET"><connectionPointOut/></variable>
              </outputVariables>
            </block>
            <coil localId="18" storage="set">
              <position x="440" y="180"/>
              <connectionPointIn><connection refLocalId="17" formalParameter="Q"/></connectionPointIn><connectionPointOut/><variable>run</variable>
            </coil>
            <contact localId="19" negated="true">
              <position x="40" y="280"/>
              <connectionPointIn><connection refLocalId="1"/></connectionPointIn><connectionPointOut/><variable>ok</variable>
            </contact>
            <inVariable localId="20">
              <position x="80" y="320"/>
              <connectionPointOut/><expression>level</expression>
            </inVariable>
            <inVariable localId="21">
              <position x="80" y="340"/>
              <connectionPointOut/><expression>50</expression>
            </inVariable>
            <block localId="22" typeName="LT">
              <position x="160" y="320"/>
              <inputVariables>
                <variable formalParameter="IN1"><connectionPointIn><connection refLocalId="20"/></connectionPointIn></variable>
                <variable formalParameter="IN2"><connectionPointIn><connection refLocalId="21"/></connectionPointIn></variable>
              </inputVariables>
              <inOutVariables/>
              <outputVariables>
                <variable formalParameter="OUT"><connectionPointOut/></variable>
              </outputVariables>
            </block>
            <coil localId="23" storage="reset">
              <position x="440" y="280"/>
              <connectionPointIn><connection refLocalId="19"/><connection refLocalId="22" formalParameter="OUT"/></connectionPointIn><connectionPointOut/><variable>run</variable>
            </coil>
          </LD>
        </body>
      </pou>
    </pous>
  </types>
  <instances>
    <configurations>
      <configuration name="config">
        <resource name="resource">
          <task name="task" priority="0" interval="T#100ms"><pouInstance name="instance" typeName="pump"/></task>
        </resource>
      </configuration>
    </configurations>
  </instances>
</project>
