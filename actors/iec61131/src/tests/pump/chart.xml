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
        </interface>
        <transitions>
          <transition name="cleared"><body><ST><xhtml:p><![CDATA[:= ack AND NOT fault;]]></xhtml:p></ST></body></transition>
        </transitions>
        <body>
          <SFC>
            <step localId="1" name="boot" initialStep="true">
              <position x="20" y="20"/>
              <connectionPointOut formalParameter=""/>
            </step>
            <transition localId="2">
              <position x="20" y="60"/>
              <connectionPointIn><connection refLocalId="1"/></connectionPointIn><connectionPointOut/>
              <condition><inline name=""><ST><xhtml:p><![CDATA[TRUE]]></xhtml:p></ST></inline></condition>
            </transition>
            <simultaneousDivergence localId="3">
              <position x="20" y="80"/>
              <connectionPointIn><connection refLocalId="2"/></connectionPointIn><connectionPointOut formalParameter=""/><connectionPointOut formalParameter=""/>
            </simultaneousDivergence>
            <inVariable localId="4">
              <position x="0" y="140"/>
              <connectionPointOut/><expression>fault</expression>
            </inVariable>
            <step localId="5" name="healthy">
              <position x="20" y="100"/>
              <connectionPointIn><connection refLocalId="3"/></connectionPointIn><connectionPointOut formalParameter=""/>
            </step>
            <transition localId="6">
              <position x="20" y="140"/>
              <connectionPointIn><connection refLocalId="5"/></connectionPointIn><connectionPointOut/>
              <condition><connectionPointIn><connection refLocalId="4"/></connectionPointIn></condition>
            </transition>
            <step localId="7" name="tripped">
              <position x="20" y="180"/>
              <connectionPointIn><connection refLocalId="6"/></connectionPointIn><connectionPointOut formalParameter=""/>
            </step>
            <actionBlock localId="8">
              <position x="80" y="180"/>
              <connectionPointIn><connection refLocalId="7"/></connectionPointIn>
              <action localId="0" qualifier="N"><relPosition x="0" y="0"/><reference name="alarm"/></action>
            </actionBlock>
            <transition localId="9">
              <position x="20" y="220"/>
              <connectionPointIn><connection refLocalId="7"/></connectionPointIn><connectionPointOut/>
              <condition><reference name="cleared"/></condition>
            </transition>
            <jumpStep localId="10" targetName="healthy">
              <position x="20" y="260"/>
              <connectionPointIn><connection refLocalId="9"/></connectionPointIn>
            </jumpStep>
            <step localId="11" name="idle">
              <position x="200" y="100"/>
              <connectionPointIn><connection refLocalId="3"/></connectionPointIn><connectionPointOut formalParameter=""/>
            </step>
            <transition localId="12">
              <position x="200" y="140"/>
              <connectionPointIn><connection refLocalId="11"/></connectionPointIn><connectionPointOut/>
              <condition><inline name=""><ST><xhtml:p><![CDATA[enable AND NOT fault AND (ack OR healthy.X) AND level > 200]]></xhtml:p></ST></inline></condition>
            </transition>
            <step localId="13" name="waiting">
              <position x="200" y="180"/>
              <connectionPointIn><connection refLocalId="12"/></connectionPointIn><connectionPointOut formalParameter=""/>
            </step>
            <selectionDivergence localId="14">
              <position x="200" y="200"/>
              <connectionPointIn><connection refLocalId="13"/></connectionPointIn><connectionPointOut formalParameter=""/><connectionPointOut formalParameter=""/>
            </selectionDivergence>
            <transition localId="15">
              <position x="400" y="220"/>
              <connectionPointIn><connection refLocalId="14"/></connectionPointIn><connectionPointOut/>
              <condition><inline name=""><ST><xhtml:p><![CDATA[waiting.T >= T#300ms]]></xhtml:p></ST></inline></condition>
            </transition>
            <step localId="16" name="running">
              <position x="400" y="260"/>
              <connectionPointIn><connection refLocalId="15"/></connectionPointIn><connectionPointOut formalParameter=""/>
            </step>
            <actionBlock localId="17">
              <position x="480" y="260"/>
              <connectionPointIn><connection refLocalId="16"/></connectionPointIn>
              <action localId="0" qualifier="N"><relPosition x="0" y="0"/><reference name="run"/></action>
              <action localId="0" qualifier="P1"><relPosition x="0" y="0"/><inline><ST><xhtml:p><![CDATA[starts := starts + 1;]]></xhtml:p></ST></inline></action>
            </actionBlock>
            <transition localId="18">
              <position x="200" y="220"/>
              <connectionPointIn><connection refLocalId="14"/></connectionPointIn><connectionPointOut/>
              <condition><inline name=""><ST><xhtml:p><![CDATA[NOT enable OR fault OR level <= 200]]></xhtml:p></ST></inline></condition>
            </transition>
            <transition localId="19">
              <position x="400" y="300"/>
              <connectionPointIn><connection refLocalId="16"/></connectionPointIn><connectionPointOut/>
              <condition><inline name=""><ST><xhtml:p><![CDATA[NOT enable OR fault OR level < 50]]></xhtml:p></ST></inline></condition>
            </transition>
            <selectionConvergence localId="20">
              <position x="200" y="340"/>
              <connectionPointIn><connection refLocalId="18"/></connectionPointIn><connectionPointIn><connection refLocalId="19"/></connectionPointIn><connectionPointOut/>
            </selectionConvergence>
            <jumpStep localId="21" targetName="idle">
              <position x="200" y="360"/>
              <connectionPointIn><connection refLocalId="20"/></connectionPointIn>
            </jumpStep>
          </SFC>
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
