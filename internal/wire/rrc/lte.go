package rrc

import (
	"strings"

	. "github.com/sib9timed/sib9timed/internal/wire/per" //nolint:staticcheck // so that it reads like the ASN.1
)

// The LTE messages, after TS 36.331 Release 18. SIB2 to SIB9 are only stepped
// over, so their fields are given by width, in the order of the ASN.1.

func skip(widths ...int64) Field { return F("", Skip(widths...)) }

func optSkip(t *Type) Field { return Opt("", t) }

// unread names alternatives whose content is of no interest.
func unread(names string) (fields []Field) {
	for name := range strings.FieldsSeq(names) {
		fields = append(fields, F(name, Skip()))
	}
	return fields
}

var lteBCCH = Choice(
	F("", Choice(
		F("", Choice(
			F("", Seq(F("sib-TypeAndInfo", List(1, 32, lteBlock)), Opt("", Skip()))),
			F("criticalExtensionsFuture-r15", Skip()),
		)),
		F("systemInformationBlockType1", lteSIB1),
	)),
	F("messageClassExtension", Skip()),
)

var lteBlock = Choice(append([]Field{
	F("sib2", lteSIB2), F("sib3", lteSIB3), F("sib4", lteSIB4), F("sib5", lteSIB5),
	F("sib6", lteSIB6), F("sib7", lteSIB7), F("sib8", lteSIB8),
	F("sib9", Seq(optSkip(SizedOctets(1, 48)), Ext)), // the name of a home cell
	F("sib10", Seq(identifier, serial, warningType, Opt("dummy", SizedOctets(50, 50)), Ext)),
	F("sib11", Seq(identifier, serial, segmentType, segmentNum, segment, coding, Ext)),
	Ext,
	F("sib12-v920", lteSIB12), F("sib13-v920", Skip()), F("sib14-v1130", Skip()), F("sib15-v1130", Skip()),
	F("sib16-v1130", lteSIB16),
}, unread(`sib17-v1250 sib18-v1250 sib19-v1250 sib20-v1310 sib21-v1430 sib24-v1530 sib25-v1530
	sib26-v1530 sib26a-v1610 sib27-v1610 sib28-v1610 sib29-v1610 sib30-v1700 sib31-v1700
	sib32-v1700 sib33-v1800`)...)...)

var lteSIB16 = Seq(
	Opt("timeInfo-r11", timeInfo("-r11")),
	late,
	Ext,
	Group(Opt("timeReferenceInfo-r15", Seq(
		F("time-r15", Seq(
			F("refDays-r15", Int(0, 72999)),
			F("refSeconds-r15", Int(0, 86399)),
			F("refMilliSeconds-r15", Int(0, 999)),
			F("refQuarterMicroSeconds-r15", Int(0, 3999)),
		)),
		Opt("uncertainty-r15", Int(0, 12)),
		Opt("timeInfoType-r15", Enum("localClock")),
		Opt("referenceSFN-r15", Int(0, 1023)),
	))),
)

var lteSIB12 = Seq(
	F("messageIdentifier-r9", Bits(16, 16)),
	F("serialNumber-r9", Bits(16, 16)),
	F("warningMessageSegmentType-r9", Enum("notLastSegment lastSegment")),
	F("warningMessageSegmentNumber-r9", Int(0, 63)),
	F("warningMessageSegment-r9", Octets),
	Opt("dataCodingScheme-r9", SizedOctets(1, 1)),
	late,
	Ext,
	Group(Opt("warningAreaCoordinatesSegment-r15", Octets)),
)

var lteSIB1 = Head(3,
	F("cellAccessRelatedInfo", Seq(
		F("plmn-IdentityList", List(1, 6, Seq(F("plmn-Identity", plmnIdentity), operatorUse))),
		F("trackingAreaCode", Bits(16, 16)),
		F("cellIdentity", Bits(28, 28)),
		F("cellBarred", Enum("barred notBarred")),
		F("intraFreqReselection", Enum("allowed notAllowed")),
		F("csg-Indication", Bool),
		Opt("csg-Identity", Bits(27, 27)),
	)),
	F("cellSelectionInfo", Seq(F("q-RxLevMin", qRxLevMin), Opt("q-RxLevMinOffset", levelOffset))),
	Opt("p-Max", pMax),
	F("freqBandIndicator", Int(1, 64)),
	F("schedulingInfoList", List(1, 32, Seq(
		periodicity,
		F("sib-MappingInfo", List(0, 31, Enum(`sibType3 sibType4 sibType5 sibType6 sibType7 sibType8
			sibType9 sibType10 sibType11 sibType12-v920 sibType13-v920 sibType14-v1130 sibType15-v1130
			sibType16-v1130 sibType17-v1250 sibType18-v1250 ... sibType19-v1250 sibType20-v1310
			sibType21-v1430 sibType24-v1530 sibType25-v1530 sibType26-v1530 sibType26a-v1610 sibType27-v1610
			sibType28-v1610 sibType29-v1610 sibType30-v1700 sibType31-v1700 sibType32-v1700 sibType33-v1800`))),
	))),
	optSkip(Skip(3, 4)), // tdd-Config
	F("si-WindowLength", Enum("ms1 ms2 ms5 ms10 ms15 ms20 ms40")),
)

var lteSIB2 = Seq(
	optSkip(Seq(skip(1), optSkip(Skip(4, 3, 5)), optSkip(Skip(4, 3, 5)))), // ac-BarringInfo
	F("", Seq( // radioResourceConfigCommon
		F("", Seq( // rach-ConfigCommon
			F("", Seq(skip(4), optSkip(Seq(skip(4, 2, 3), Ext)))),
			skip(2, 4, 4, 3, 3, 3),
			Ext,
		)),
		skip(2, 2, 3),                // bcch-Config, pcch-Config
		skip(10, 6, 1, 4, 7),         // prach-Config
		skip(7, 2),                   // pdsch-ConfigCommon
		skip(2, 1, 7, 1, 1, 5, 1, 3), // pusch-ConfigCommon
		skip(2, 7, 3, 11),            // pucch-ConfigCommon
		F("", Choice(skip(), F("", Seq(skip(3, 4, 1), optSkip(Skip()))))), // soundingRS-UL-ConfigCommon
		skip(8, 3, 5, 2, 2, 2, 2, 2, 3),                                   // uplinkPowerControlCommon
		skip(1),                                                           // ul-CyclicPrefixLength
		Ext,
	)),
	F("", Seq(skip(3, 3, 3, 3, 3, 3), Ext)),                                // ue-TimersAndConstants
	F("", Seq(optSkip(Skip(16)), optSkip(Skip(3)), skip(5))),               // freqInfo
	optSkip(List(1, 8, Seq(skip(3, 3), F("", Choice(skip(6), skip(24)))))), // mbsfn-SubframeConfigList
	skip(3), // timeAlignmentTimerCommon
	Ext,
)

var lteSIB3 = Seq(
	F("", Seq(skip(4), optSkip(Skip(3, 3, 4, 4, 2, 2)))), // cellReselectionInfoCommon
	F("", Seq(optSkip(Skip(5)), skip(5, 3))),             // cellReselectionServingFreqInfo
	F("", Seq(skip(6), optSkip(Skip(6)), optSkip(Skip(5)), optSkip(Skip(3)), skip(1, 2, 3), lteScaling)),
	Ext,
)

var lteSIB4 = Seq(
	optSkip(List(1, 16, Seq(skip(9, 5), Ext))), // intraFreqNeighCellList
	optSkip(List(1, 16, lteCellRange)),         // intraFreqExcludedCellList
	optSkip(lteCellRange),                      // csg-PhysCellIdRange
	Ext,
)

var lteSIB5 = Seq(
	F("", List(1, 8, Seq( // interFreqCarrierFreqList
		skip(16, 6), optSkip(Skip(6)), skip(3), lteScaling, skip(5, 5, 3, 1), ltePriority, skip(2), optSkip(Skip(5)),
		optSkip(List(1, 16, Skip(9, 5))),   // interFreqNeighCellList
		optSkip(List(1, 16, lteCellRange)), // interFreqExcludedCellList
		Ext,
	))),
	Ext,
)

var lteSIB6 = Seq(
	optSkip(List(1, 16, Seq(skip(14), ltePriority, skip(5, 5, 6, 7, 5), Ext))), // carrierFreqListUTRA-FDD
	optSkip(List(1, 16, Seq(skip(14), ltePriority, skip(5, 5, 6, 7), Ext))),    // carrierFreqListUTRA-TDD
	skip(3), lteScaling,
	Ext,
)

var lteSIB7 = Seq(
	skip(3), lteScaling,
	optSkip(List(1, 16, Seq( // carrierFreqsInfoList
		skip(10, 1),
		F("", Choice(F("", List(0, 31, Skip(10))), skip(3, 5), F("", SizedOctets(1, 16)))), // followingARFCNs
		F("", Seq(ltePriority, skip(8, 6), optSkip(Skip(6)), skip(5, 5))),                  // commonInfo
		Ext,
	))),
	Ext,
)

var lteSIB8 = Seq(
	optSkip(Seq(skip(1), F("", Choice(skip(39), skip(49))))), // systemTimeInfo
	optSkip(Skip(4)), // searchWindowSize
	optSkip(Seq( // parametersHRPD
		F("", Seq(skip(1), optSkip(Skip(8)), optSkip(List(1, 2, Skip(8))))),
		optSkip(cdmaReselection),
	)),
	optSkip(Seq(optSkip(Skip(15, 16, 7, 7, 12, 3, 3)), optSkip(Skip(42)), optSkip(cdmaReselection))), // parameters1XRTT
	Ext,
)

var (
	lteScaling   = optSkip(Skip(2, 2))
	ltePriority  = optSkip(Skip(3))
	lteCellRange = Seq(skip(9), optSkip(Skip(4)))
	cdmaBand     = F("", Enum(strings.Repeat("bc ", 32)+"..."))

	cdmaReselection = Seq(
		F("", List(1, 32, Seq(cdmaBand, ltePriority, skip(6, 6), Ext))),                                   // bandClassList
		F("", List(1, 16, Seq(cdmaBand, F("", List(1, 16, Seq(skip(11), F("", List(1, 16, Skip(9))))))))), // neighCellList
		skip(3), lteScaling,
	)
)
