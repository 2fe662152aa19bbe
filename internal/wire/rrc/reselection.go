package rrc

import (
	"math"
	"strconv"
	"strings"

	. "github.com/sib9timed/sib9timed/internal/wire/per" //nolint:staticcheck // so that it reads like the ASN.1
)

// NR SIB2 to SIB5. They have no length in front, so they must be read to reach
// a SIB9 behind them.

var sib2 = Seq(
	F("cellReselectionInfoCommon", Seq(
		Opt("nrofSS-BlocksToAverage", Int(2, 16)),
		Opt("absThreshSS-BlocksConsolidation", thresholdNR),
		Opt("rangeToBestCell", qOffset),
		F("q-Hyst", decibels("0 1 2 3 4 5 6 8 10 12 14 16 18 20 22 24")),
		Opt("speedStateReselectionPars", Seq(
			F("mobilityStateParameters", Seq(
				F("t-Evaluation", Enum("s30 s60 s120 s180 s240 spare3 spare2 spare1")),
				F("t-HystNormal", Enum("s30 s60 s120 s180 s240 spare3 spare2 spare1")),
				F("n-CellChangeMedium", Int(1, 16)),
				F("n-CellChangeHigh", Int(1, 16)),
			)),
			F("q-HystSF", Seq(F("sf-Medium", decibels("-6 -4 -2 0")), F("sf-High", decibels("-6 -4 -2 0")))),
		)),
		Ext,
	)),
	F("cellReselectionServingFreqInfo", Seq(
		Opt("s-NonIntraSearchP", thresholdP),
		Opt("s-NonIntraSearchQ", thresholdQ),
		F("threshServingLowP", thresholdP),
		Opt("threshServingLowQ", thresholdQ),
		F("cellReselectionPriority", Int(0, 7)),
		subPriority,
		Ext,
	)),
	F("intraFreqCellReselectionInfo", Seq(
		F("q-RxLevMin", qRxLevMin),
		Opt("q-RxLevMinSUL", qRxLevMin),
		Opt("q-QualMin", qQualMin),
		F("s-IntraSearchP", thresholdP),
		Opt("s-IntraSearchQ", thresholdQ),
		F("t-ReselectionNR", tReselection),
		Opt("frequencyBandList", bandList),
		Opt("frequencyBandListSUL", bandList),
		Opt("p-Max", pMax),
		Opt("smtc", smtc),
		Opt("ss-RSSI-Measurement", rssiMeasurement),
		Opt("ssb-ToMeasure", ssbToMeasure),
		F("deriveSSB-IndexFromCell", Bool),
		Ext,
	)),
	Ext,
)

var sib3 = Seq(Opt("intraFreqNeighCellList", neighbours), Opt("intraFreqExcludedCellList", excluded), late, Ext)

var sib4 = Seq(
	F("interFreqCarrierFreqList", List(1, 8, Seq(
		F("dl-CarrierFreq", Int(0, 3279165).In("MHz", nrMHz)),
		Opt("frequencyBandList", bandList),
		Opt("frequencyBandListSUL", bandList),
		Opt("nrofSS-BlocksToAverage", Int(2, 16)),
		Opt("absThreshSS-BlocksConsolidation", thresholdNR),
		Opt("smtc", smtc),
		F("ssbSubcarrierSpacing", spacing),
		Opt("ssb-ToMeasure", ssbToMeasure),
		F("deriveSSB-IndexFromCell", Bool),
		Opt("ss-RSSI-Measurement", rssiMeasurement),
		F("q-RxLevMin", qRxLevMin),
		Opt("q-RxLevMinSUL", qRxLevMin),
		Opt("q-QualMin", qQualMin),
		Opt("p-Max", pMax),
		F("t-ReselectionNR", tReselection),
		Opt("t-ReselectionNR-SF", scaleFactors),
		F("threshX-HighP", thresholdP),
		F("threshX-LowP", thresholdP),
		threshXQ,
		Opt("cellReselectionPriority", Int(0, 7)),
		subPriority,
		Opt("q-OffsetFreq", qOffset),
		Opt("interFreqNeighCellList", neighbours),
		Opt("interFreqExcludedCellList", excluded),
		Ext,
	))),
	late,
	Ext,
)

var sib5 = Seq(
	Opt("carrierFreqListEUTRA", List(1, 8, Seq(
		F("carrierFreq", Int(0, 262143).In("MHz", lteMHz)),
		Opt("eutra-multiBandInfoList", List(1, 8, Seq(
			F("eutra-FreqBandIndicator", Int(1, 256)),
			Opt("eutra-NS-PmaxList", List(1, 8, Seq(
				Opt("additionalPmax", pMax),
				Opt("additionalSpectrumEmission", Int(1, 288)),
			))),
		))),
		Opt("eutra-FreqNeighCellList", List(1, 8, Seq(
			F("physCellId", Int(0, 503)),
			F("dummy", qOffset),
			Opt("q-RxLevMinOffsetCell", levelOffset),
			Opt("q-QualMinOffsetCell", qualityOffset),
		))),
		Opt("eutra-ExcludedCellList", cellRanges(503, "spare2 spare1")),
		F("allowedMeasBandwidth", Enum("mbw6 mbw15 mbw25 mbw50 mbw75 mbw100")),
		F("presenceAntennaPort1", Bool),
		Opt("cellReselectionPriority", Int(0, 7)),
		subPriority,
		F("threshX-High", thresholdP),
		F("threshX-Low", thresholdP),
		F("q-RxLevMin", qRxLevMin),
		F("q-QualMin", Int(-34, -3).In("dB", times(1))),
		F("p-MaxEUTRA", pMax),
		threshXQ,
	))),
	F("t-ReselectionEUTRA", tReselection),
	Opt("t-ReselectionEUTRA-SF", scaleFactors),
	late,
	Ext,
)

var (
	qRxLevMin     = Int(-70, -22).In("dBm", times(2))
	qQualMin      = Int(-43, -12).In("dB", times(1))
	pMax          = Int(-30, 33).In("dBm", times(1))
	thresholdP    = Int(0, 31).In("dB", times(2))
	thresholdQ    = Int(0, 31).In("dB", times(1))
	levelOffset   = Int(1, 8).In("dB", times(2))
	qualityOffset = Int(1, 8).In("dB", times(1))
	tReselection  = Int(0, 7).In("s", times(1))
	qOffset       = decibels("-24 -22 -20 -18 -16 -14 -12 -10 -8 -6 -5 -4 -3 -2 -1 0 1 2 3 4 5 6 8 10 12 14 16 18 20 22 24")
	spacing       = Enum("kHz15 kHz30 kHz60 kHz120 kHz240 kHz480-v1700 kHz960-v1700 spare1")
	subPriority   = Opt("cellReselectionSubPriority", Enum("oDot2 oDot4 oDot6 oDot8"))
	threshXQ      = Opt("threshX-Q", Seq(F("threshX-HighQ", thresholdQ), F("threshX-LowQ", thresholdQ)))
	scaleFactor   = Enum("oDot25 oDot5 oDot75 lDot0")
	scaleFactors  = Seq(F("sf-Medium", scaleFactor), F("sf-High", scaleFactor))
	excluded      = cellRanges(1007, "n1008 spare1")

	rssiMeasurement = Seq(F("measurementSlots", Bits(1, 80)), F("endSymbol", Int(0, 3)))
	ssbToMeasure    = Choice(F("shortBitmap", Bits(4, 4)), F("mediumBitmap", Bits(8, 8)), F("longBitmap", Bits(64, 64)))

	thresholdNR = Seq(
		Opt("thresholdRSRP", Int(0, 127).In("dBm", lowerEdge(-156, 1, 126))),
		Opt("thresholdRSRQ", Int(0, 127).In("dB", lowerEdge(-43, 0.5, 127))),
		Opt("thresholdSINR", Int(0, 127).In("dB", lowerEdge(-23, 0.5, 127))),
	)
	smtc = Seq(
		F("periodicityAndOffset", Choice(
			F("sf5", Int(0, 4)), F("sf10", Int(0, 9)), F("sf20", Int(0, 19)),
			F("sf40", Int(0, 39)), F("sf80", Int(0, 79)), F("sf160", Int(0, 159)),
		)),
		F("duration", Enum("sf1 sf2 sf3 sf4 sf5")),
	)
	bandList = List(1, 8, Seq(
		Opt("freqBandIndicatorNR", Int(1, 1024)),
		Opt("nr-NS-PmaxList", List(1, 8, Seq(Opt("additionalPmax", pMax), F("additionalSpectrumEmission", Int(0, 7))))),
	))
	neighbours = List(1, 16, Seq(
		F("physCellId", Int(0, 1007)),
		F("q-OffsetCell", qOffset),
		Opt("q-RxLevMinOffsetCell", levelOffset),
		Opt("q-RxLevMinOffsetCellSUL", levelOffset),
		Opt("q-QualMinOffsetCell", qualityOffset),
		Ext,
	))
)

func cellRanges(lastCell int64, lastSizes string) *Type {
	return List(1, 16, Seq(
		F("start", Int(0, lastCell)),
		Opt("range", Enum("n4 n8 n12 n16 n24 n32 n48 n64 n84 n96 n128 n168 n252 n504 "+lastSizes)),
	))
}

func times(factor float64) func(int64) float64 {
	return func(n int64) float64 { return factor * float64(n) }
}

// lowerEdge gives where a step of a measurement range starts. Step 0 has no start.
func lowerEdge(first, step float64, last int64) func(int64) float64 {
	return func(n int64) float64 {
		if n == 0 || n > last {
			return math.NaN()
		}
		return first + step*float64(n-1)
	}
}

// decibels is an enumeration of the form dB-2, dB0, dB2.
func decibels(list string) *Type {
	values := strings.Fields(list)
	return Enum("dB"+strings.Join(values, " dB")).In("dB", func(i int64) float64 {
		v, _ := strconv.ParseFloat(values[i], 64)
		return v
	})
}
