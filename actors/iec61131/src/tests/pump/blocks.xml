<?xml version="1.0" encoding="utf-8"?>
<project xmlns="http://www.plcopen.org/xml/tc6_0200" xmlns:xhtml="http://www.w3.org/1999/xhtml">
  <fileHeader companyName="Tandem" productName="Test, in the manner of CODESYS" productVersion="1" creationDateTime="2026-01-01T00:00:00"/>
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
            <variable name="latch"><type><derived name="RS"/></type></variable>
            <variable name="count"><type><derived name="CTU"/></type></variable>
          </localVars>
        </interface>
        <body>
          <FBD>
            <inVariable localId="10000000000">
              <position x="0" y="0"/>
              <connectionPointOut/><expression>alarm</expression>
            </inVariable>
            <inVariable localId="10000000001">
              <position x="0" y="0"/>
              <connectionPointOut/><expression>ack</expression>
            </inVariable>
            <block localId="10000000002" typeName="AND">
              <position x="0" y="0"/>
              <inputVariables>
                <variable formalParameter="In1"><connectionPointIn><connection refLocalId="10000000000"/></connectionPointIn></variable>
                <variable formalParameter="In2" negated="true"><connectionPointIn><connection refLocalId="10000000001"/></connectionPointIn></variable>
              </inputVariables>
              <inOutVariables/>
              <outputVariables>
                <variable formalParameter="Out1"><connectionPointOut/></variable>
              </outputVariables>
              <addData>
                <data name="http://www.3s-software.com/plcopenxml/fbdcalltype" handleUnknown="implementation"><CallType xmlns="">operator</CallType></data>
              </addData>
            </block>
            <inVariable localId="10000000003">
              <position x="0" y="0"/>
              <connectionPointOut/><expression>fault</expression>
            </inVariable>
            <block localId="10000000004" typeName="OR">
              <position x="0" y="0"/>
              <inputVariables>
                <variable formalParameter="In1"><connectionPointIn><connection refLocalId="10000000003"/></connectionPointIn></variable>
                <variable formalParameter="In2"><connectionPointIn><connection refLocalId="10000000002" formalParameter="Out1"/></connectionPointIn></variable>
              </inputVariables>
              <inOutVariables/>
              <outputVariables>
                <variable formalParameter="Out1"><connectionPointOut/></variable>
              </outputVariables>
              <addData>
                <data name="http://www.3s-software.com/plcopenxml/fbdcalltype" handleUnknown="implementation"><CallType xmlns="">operator</CallType></data>
              </addData>
            </block>
            <outVariable localId="10000000005">
              <position x="0" y="0"/>
              <connectionPointIn><connection refLocalId="10000000004" formalParameter="Out1"/></connectionPointIn><expression>alarm</expression>
            </outVariable>
            <inVariable localId="20000000000">
              <position x="0" y="0"/>
              <connectionPointOut/><expression>enable</expression>
            </inVariable>
            <inVariable localId="20000000001">
              <position x="0" y="0"/>
              <connectionPointOut/><expression>alarm</expression>
            </inVariable>
            <block localId="20000000002" typeName="AND">
              <position x="0" y="0"/>
              <inputVariables>
                <variable formalParameter="In1"><connectionPointIn><connection refLocalId="20000000000"/></connectionPointIn></variable>
                <variable formalParameter="In2" negated="true"><connectionPointIn><connection refLocalId="20000000001"/></connectionPointIn></variable>
              </inputVariables>
              <inOutVariables/>
              <outputVariables>
                <variable formalParameter="Out1"><connectionPointOut/></variable>
              </outputVariables>
              <addData>
                <data name="http://www.3s-software.com/plcopenxml/fbdcalltype" handleUnknown="implementation"><CallType xmlns="">operator</CallType></data>
              </addData>
            </block>
            <outVariable localId="20000000003">
              <position x="0" y="0"/>
              <connectionPointIn><connection refLocalId="20000000002" formalParameter="Out1"/></connectionPointIn><expression>ok</expression>
            </outVariable>
            <inVariable localId="30000000000">
              <position x="0" y="0"/>
              <connectionPointOut/><expression>ok</expression>
            </inVariable>
            <inVariable localId="30000000001">
              <position x="0" y="0"/>
              <connectionPointOut/><expression>level</expression>
            </inVariable>
            <inVariable localId="30000000002">
              <position x="0" y="0"/>
              <connectionPointOut/><expression>200</expression>
            </inVariable>
            <block localId="30000000003" typeName="GT">
              <position x="0" y="0"/>
              <inputVariables>
                <variable formalParameter="In1"><connectionPointIn><connection refLocalId="30000000001"/></connectionPointIn></variable>
                <variable formalParameter="In2"><connectionPointIn><connection refLocalId="30000000002"/></connectionPointIn></variable>
              </inputVariables>
              <inOutVariables/>
              <outputVariables>
                <variable formalParameter="Out1"><connectionPointOut/></variable>
              </outputVariables>
              <addData>
                <data name="http://www.3s-software.com/plcopenxml/fbdcalltype" handleUnknown="implementation"><CallType xmlns="">operator</CallType></data>
              </addData>
            </block>
            <block localId="30000000004" typeName="AND">
              <position x="0" y="0"/>
              <inputVariables>
                <variable formalParameter="In1"><connectionPointIn><connection refLocalId="30000000000"/></connectionPointIn></variable>
                <variable formalParameter="In2"><connectionPointIn><connection refLocalId="30000000003" formalParameter="Out1"/></connectionPointIn></variable>
              </inputVariables>
              <inOutVariables/>
              <outputVariables>
                <variable formalParameter="Out1"><connectionPointOut/></variable>
              </outputVariables>
              <addData>
                <data name="http://www.3s-software.com/plcopenxml/fbdcalltype" handleUnknown="implementation"><CallType xmlns="">operator</CallType></data>
              </addData>
            </block>
            <inVariable localId="30000000005">
              <position x="0" y="0"/>
              <connectionPointOut/><expression>T#300ms</expression>
            </inVariable>
            <block localId="30000000006" typeName="TON" instanceName="delay">
              <position x="0" y="0"/>
              <inputVariables>
                <variable formalParameter="IN"><connectionPointIn><connection refLocalId="30000000004" formalParameter="Out1"/></connectionPointIn></variable>
                <variable formalParameter="PT"><connectionPointIn><connection refLocalId="30000000005"/></connectionPointIn></variable>
              </inputVariables>
              <inOutVariables/>
              <outputVariables>
                <variable formalParameter="Q"><connectionPointOut/></variable>
                <variable formalParameter="ET"><connectionPointOut/></variable>
              </outputVariables>
              <addData>
                <data name="http://www.3s-software.com/plcopenxml/fbdcalltype" handleUnknown="implementation"><CallType xmlns="">functionblock</CallType></data>
              </addData>
            </block>
            <inVariable localId="30000000007">
              <position x="0" y="0"/>
              <connectionPointOut/><expression>ok</expression>
            </inVariable>
            <inVariable localId="30000000008">
              <position x="0" y="0"/>
              <connectionPointOut/><expression>level</expression>
            </inVariable>
            <inVariable localId="30000000009">
              <position x="0" y="0"/>
              <connectionPointOut/><expression>50</expression>
            </inVariable>
            <block localId="30000000010" typeName="LT">
              <position x="0" y="0"/>
              <inputVariables>
                <variable formalParameter="In1"><connectionPointIn><connection refLocalId="30000000008"/></connectionPointIn></variable>
                <variable formalParameter="In2"><connectionPointIn><connection refLocalId="30000000009"/></connectionPointIn></variable>
              </inputVariables>
              <inOutVariables/>
              <outputVariables>
                <variable formalParameter="Out1"><connectionPointOut/></variable>
              </outputVariables>
              <addData>
                <data name="http://www.3s-software.com/plcopenxml/fbdcalltype" handleUnknown="implementation"><CallType xmlns="">operator</CallType></data>
              </addData>
            </block>
            <block localId="30000000011" typeName="OR">
              <position x="0" y="0"/>
              <inputVariables>
                <variable formalParameter="In1" negated="true"><connectionPointIn><connection refLocalId="30000000007"/></connectionPointIn></variable>
                <variable formalParameter="In2"><connectionPointIn><connection refLocalId="30000000010" formalParameter="Out1"/></connectionPointIn></variable>
              </inputVariables>
              <inOutVariables/>
              <outputVariables>
                <variable formalParameter="Out1"><connectionPointOut/></variable>
              </outputVariables>
              <addData>
                <data name="http://www.3s-software.com/plcopenxml/fbdcalltype" handleUnknown="implementation"><CallType xmlns="">operator</CallType></data>
              </addData>
            </block>
            <block localId="30000000012" typeName="RS" instanceName="latch">
              <position x="0" y="0"/>
              <inputVariables>
                <variable formalParameter="SET"><connectionPointIn><connection refLocalId="30000000006" formalParameter="Q"/></connectionPointIn></variable>
                <variable formalParameter="RESET1"><connectionPointIn><connection refLocalId="30000000011" formalParameter="Out1"/></connectionPointIn></variable>
              </inputVariables>
              <inOutVariables/>
              <outputVariables>
                <variable formalParameter="Q1"><connectionPointOut/></variable>
              </outputVariables>
              <addData>
                <data name="http://www.3s-software.com/plcopenxml/fbdcalltype" handleUnknown="implementation"><CallType xmlns="">functionblock</CallType></data>
              </addData>
            </block>
            <outVariable localId="30000000013">
              <position x="0" y="0"/>
              <connectionPointIn><connection refLocalId="30000000012" formalParameter="Q1"/></connectionPointIn><expression>run</expression>
            </outVariable>
            <inVariable localId="40000000000">
              <position x="0" y="0"/>
              <connectionPointOut/><expression>run</expression>
            </inVariable>
            <block localId="40000000001" typeName="CTU" instanceName="count">
              <position x="0" y="0"/>
              <inputVariables>
                <variable formalParameter="CU"><connectionPointIn><connection refLocalId="40000000000"/></connectionPointIn></variable>
              </inputVariables>
              <inOutVariables/>
              <outputVariables>
                <variable formalParameter="Q"><connectionPointOut/></variable>
                <variable formalParameter="CV"><connectionPointOut/></variable>
              </outputVariables>
              <addData>
                <data name="http://www.3s-software.com/plcopenxml/fbdcalltype" handleUnknown="implementation"><CallType xmlns="">functionblock</CallType></data>
              </addData>
            </block>
            <outVariable localId="40000000002">
              <position x="0" y="0"/>
              <connectionPointIn><connection refLocalId="40000000001" formalParameter="CV"/></connectionPointIn><expression>starts</expression>
            </outVariable>
          </FBD>
        </body>
      </pou>
    </pous>
  </types>
  <instances>
    <configurations/>
  </instances>
</project>
