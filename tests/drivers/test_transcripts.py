"""Each driver against bytes written out from the vendors' protocols, with no emulator in between."""

import struct

import numpy as np
import pytest

from drivers.awg import Output
from drivers.bias_source import BiasSetup
from drivers.errors import InstrumentError, UnfitError
from drivers.lasers.itla import Itla, request
from drivers.registry import driver_class
from drivers.scope import ScopeSetup, Vertical
from tests.drivers.transcript import Transcript, talking

SHAPE, MARKER = np.array([1.0, -1.0, 0.0, 0.5]), np.array([True, True, False, False])
DONE, NO_ERROR = ("*OPC?", "1"), (":SYST:ERR?", '+0,"No error"')


def awg(model, identity, *steps):
    return talking(driver_class("awg", model), identity, *steps)


def shot(model, identity, *steps, segments=1):
    scope = talking(driver_class("scope", model), identity, *steps)
    scope.setup, scope._points = ScopeSetup({2: Vertical(1.0)}, 1e9, 4e-9, segments=segments), 4
    traces = [segment[2] for segment in scope.acquire(1)]
    assert scope.link.is_finished
    return traces


def test_trueform():
    driver = awg(
        "keysight-trueform",
        "Agilent Technologies,33622A,MY00000000,A.02.03-3.15-03-64-02",
        "FORM:BORD SWAP  OUTP1:LOAD 50  SOUR1:DATA:VOL:CLE",
        b"SOUR1:DATA:ARB:DAC labctl,#18\xff\x7f\x01\x80\x00\x00\x00\x40\n",
        DONE,
        "SOUR1:FUNC:ARB labctl  SOUR1:FUNC ARB  SOUR1:FUNC:ARB:FILT STEP  SOUR1:FUNC:ARB:SRAT 200000000",
        "SOUR1:VOLT:OFFS 0  SOUR1:VOLT 1  SOUR1:VOLT:OFFS 0.25",
        "SOUR1:VOLT:LIM:HIGH 1.5  SOUR1:VOLT:LIM:LOW -1.5  SOUR1:VOLT:LIM:STAT ON",
        ("OUTP1:LOAD?", "+5.0E+01"),
        ("SOUR1:FUNC:ARB:SRAT?", "+2.0E+08"),
        ("SOUR1:VOLT?", "+1.0E+00"),
        ("SOUR1:VOLT:OFFS?", "+2.5E-01"),
        "OUTP:SYNC:SOUR CH1  OUTP1:SYNC:MODE MARK  SOUR1:MARK:POIN 2  OUTP:SYNC ON  OUTP1 ON",
        ("OUTP1?", "1"),
        (":SYST:ERR?", '+786,"Specified arb waveform already exists"'),
        NO_ERROR,
    )
    driver.upload({1: Output(SHAPE, 1.0, 0.25, 1.5)}, 2e8, MARKER)
    with pytest.raises(InstrumentError, match="786"):
        driver.start((1,))
    assert driver.link.is_finished
    assert (driver.limits().max_rate_hz, driver.limits().channels) == (1e9, 2)


def test_m8190a_shifts_its_codes_and_marks_in_bit_0():
    driver = awg(
        "keysight-m8190a",
        "Agilent Technologies,M8190A,MY00000000,5.0",
        ("*OPT?", "002,02G,12G,14B"),
        ":INST:COUP:STAT ON  :TRAC1:DWID WSP  :FREQ:RAST 12000000000",
        ":MARK1:SAMP:VOLT:AMPL 0.5  :MARK1:SAMP:VOLT:OFFS 0.25  :FUNC1:MODE ARB  :TRAC1:DEL:ALL  :TRAC1:DEF 1,4",
        b":TRAC1:DATA 1,0,#18\xf1\x7f\x11\x80\x00\x00\x00\x40\n",
        ":TRAC1:SEL 1  :OUTP1:ROUT DAC  :DAC1:VOLT:OFFS 0  :DAC1:VOLT:AMPL 0.5",
        (":DAC1:VOLT:AMPL?", "5.0E-01"),
        (":DAC1:VOLT:OFFS?", "0"),
        (":FREQ:RAST?", "1.2E+10"),
        ":OUTP1:NORM ON  :INIT:CONT ON  :INIT:IMM",
        DONE,
    )
    driver.upload({1: Output(SHAPE, 0.5, 0)}, 12e9, MARKER)
    driver.switch((1,), True)
    assert driver.link.is_finished


def test_m8195a_sends_two_bytes_a_sample_on_channel_1_alone():
    driver = awg(
        "keysight-m8195a",
        "Keysight Technologies,M8195A,MY00000000,4.0",
        ":INST:DACM DCM  :INST:MEM:EXT:RDIV DIV2  :TRAC1:MMOD EXT  :TRAC2:MMOD EXT  :FREQ:RAST 64000000000",
        ":FUNC:MODE ARB  :TRAC1:DEL:ALL  :TRAC2:DEL:ALL  :TRAC1:DEF 1,4",
        b":TRAC1:DATA 1,0,#18\x7f\x01\x81\x01\x00\x00\x40\x00\n",
        ":TRAC2:DEF 1,4",
        b":TRAC2:DATA 1,0,#14\x81\x7f\x00\xc0\n",
        ":TRAC:SEL 1  :VOLT1:OFFS 0  :VOLT1 0.5",
        (":VOLT1?", "0.5"),
        (":VOLT1:OFFS?", "0"),
        ":VOLT2:OFFS 0  :VOLT2 0.5",
        (":VOLT2?", "0.5"),
        (":VOLT2:OFFS?", "0"),
        ":VOLT3 0.5  :VOLT3:OFFS 0.25",
        (":FREQ:RAST?", "6.4E+10"),
        ":OUTP1 ON  :OUTP2 ON  :OUTP3 ON  :INIT:CONT ON  :INIT:IMM",
        DONE,
    )
    driver.upload({1: Output(SHAPE, 0.5, 0), 2: Output(-SHAPE, 0.5, 0)}, 32e9, MARKER)
    driver.switch((1, 2), True)
    assert driver.link.is_finished


def test_siglent_sends_no_block_header_and_notices_a_clamped_rate():
    driver = awg(
        "siglent-sdg",
        "Siglent Technologies,SDG6052X,SDG6X000000000,6.01.01.35R5B1",
        "C1:OUTP LOAD,50",
        b"C1:WVDT WVNM,labctl1,WAVEDATA,\xff\x7f\x01\x80\x00\x00\x00\x40\n",
        DONE,
        "C1:ARWV NAME,labctl1  C1:SRATE MODE,TARB,VALUE,200000000  C1:BSWV MAX_OUTPUT_AMP,20",
        "C1:BSWV OFST,0  C1:BSWV AMP,1  C1:BSWV OFST,0",
        ("C1:ARWV?", "C1:ARWV NAME,labctl1.bin"),
        ("C1:SRATE?", "C1:SRATE MODE,TARB,VALUE,75000000Sa/s"),
        ("C1:OUTP?", "C1:OUTP OFF,LOAD,50,PLRT,NOR"),
        ("C1:SRATE?", "C1:SRATE MODE,TARB,VALUE,75000000Sa/s"),
    )
    with pytest.raises(InstrumentError, match=r"set to 200000000 .* gives 75000000"):
        driver.upload({1: Output(SHAPE, 1.0, 0)}, 2e8, None)
    assert driver.link.is_finished


def test_tektronix_awg_sends_floats_and_both_marker_bits():
    def finished(*commands):
        return [step for command in commands for step in (command, DONE)]

    driver = awg(
        "tektronix-awg",
        "TEKTRONIX,AWG70002A,B000000,FV:6.3.0080.0",
        ("*OPT?", "225,AC"),
        *finished("CLOC:SRAT 25000000000"),
        ("WLIS:LIST?", '"thesis,labctl1"'),
        *finished('WLIS:WAV:DEL "labctl1"', 'WLIS:WAV:NEW "labctl1",4'),
        *finished(b'WLIS:WAV:DATA "labctl1",0,4,#216' + struct.pack("<4f", 1, -1, 0, 0.5) + b"\n"),
        *finished(b'WLIS:WAV:MARK:DATA "labctl1",0,4,#14\xc0\xc0\x00\x00\n'),
        *finished("SOUR1:DAC:RES 8", 'SOUR1:CASS:WAV "labctl1"', "SOUR1:VOLT 0.5", "SOUR1:RMOD CONT"),
        ("SOUR1:VOLT?", "500.0E-3"),
        ("CLOC:SRAT?", "2.4999999488E+10"),
        ("OUTP:OFF?", "0"),
        *finished("OUTP1 ON", "AWGC:RUN"),
        ("AWGC:RST?", "0"),
        ("AWGC:RST?", "2"),
    )
    driver.upload({1: Output(SHAPE, 0.5, 0)}, 25e9, MARKER)
    driver.switch((1,), True)
    assert driver.link.is_finished


def test_infiniivision_asks_again_for_a_preamble_and_knows_its_clip_codes():
    (trace,) = shot(
        "keysight-infiniivision",
        "KEYSIGHT TECHNOLOGIES,DSO-X 3024T,MY00000000,07.20.2017102614",
        ":STOP",
        DONE,
        (":AER?", "+1"),
        ":SING",
        (":AER?", "+0"),
        (":AER?", "+1"),
        (":OPER:COND?", "+4136"),
        (":OPER:COND?", "+4128"),
        ":WAV:SOUR CHAN2  :WAV:FORM WORD  :WAV:BYT LSBF  :WAV:UNS 1  :WAV:POIN:MODE RAW  :WAV:POIN 4",
        (":WAV:PRE?", "+0"),
        (":WAV:PRE?", "+1,+0,+4,+1,+1.0E-09,-2.0E-09,+0,+1.0E-04,+5.0E-01,+32768"),
        (":WAV:DATA?", b"#800000008\x00\x80\x0a\x80\x01\x00\xff\xff\n"),
    )
    assert trace.volts() == pytest.approx([0.5, 0.501, 0.5 - 3.2767, 0.5 + 3.2767])
    assert (trace.sample_rate_hz, trace.start_s, trace.clipped()) == (1e9, -2e-9, 2)


def test_infiniium_reads_signed_words_from_a_streamed_block():
    (trace,) = shot(
        "keysight-infiniium",
        "KEYSIGHT TECHNOLOGIES,DSOX92004A,MY00000000,05.50.0004",
        ":SYST:HEAD OFF  :STOP",
        DONE,
        (":ADER?", "+1"),
        (":AER?", "+1"),
        ":SING",
        (":AER?", "+1"),
        (":ADER?", "+0"),
        (":ADER?", "+1"),
        ":WAV:SOUR CHAN2  :WAV:FORM WORD  :WAV:BYT LSBF  :WAV:STR OFF",
        (
            ":WAV:PRE?",
            '2,1,4,1,1.0E-09,-2.0E-09,0,1.0E-04,1.0E-01,0,1,1E-6,0,8E-1,0,"21 DEC 2026","12:00:00:00"',
        ),
        (":WAV:DATA?", b"#0\x00\x00\x0a\x00\xf6\xff\x00\x01\n"),
    )
    assert trace.volts() == pytest.approx([0.1, 0.101, 0.099, 0.1256])


def test_tektronix_mso_sets_its_window_and_counts_time_from_the_trigger_point():
    first, second = shot(
        "tektronix-mso",
        "TEKTRONIX,MSO56,C000000,CF:91.1CT FV:1.41.55.993",
        "HEAD 0  VERB OFF  ACQ:STATE 0  ACQ:STATE 1",
        ("ACQ:STATE?", "1"),
        ("ACQ:STATE?", "0"),
        ("HOR:RECO?", "2"),
        "DAT:SOU CH2  DAT:ENC SRI  WFMO:BYT_N 2  DAT:STAR 1  DAT:STOP 2  DAT:FRAMESTAR 1  DAT:FRAMESTOP 2",
        ("WFMO:XIN?", "800.0E-12"),
        ("WFMO:XZE?", "100.0E-12"),
        ("WFMO:PT_O?", "1"),
        ("WFMO:YMU?", "1.0E-3"),
        ("WFMO:YOF?", "10.0"),
        ("WFMO:YZE?", "2.0"),
        ("CURV?", b"#14\x0a\x00\x00\x00;#14\xff\xff\x00\x01\n"),
        (
            "HOR:FAST:TIMES:ALL?",
            '"1: 20.10.2026.12:10:59.999000000000","2: 20.10.2026.12:11::00.002000000000"',
        ),
        ("HOR:FAST:XZE:ALL?", '"1: 1.0E-10","2: 3.0E-10"'),
        segments=2,
    )
    assert [*first.volts(), *second.volts()] == pytest.approx([2, 1.99, 1.989, 2.246])
    assert (first.sample_rate_hz, first.start_s, second.start_s, second.trigger_s) == pytest.approx(
        (1.25e9, -7e-10, -5e-10, 3e-3), abs=1e-11
    )


def test_rigol_reads_600000_points_in_pieces_when_its_preamble_says_1200():
    def piece(first, last, code):
        count = last - first + 1
        return f":WAV:STAR {first}  :WAV:STOP {last}", (
            ":WAV:DATA?",
            b"#9%09d" % count + bytes([code]) * count + b"\n",
        )

    scope = talking(
        driver_class("scope", "rigol"),
        "RIGOL TECHNOLOGIES,DS1054Z,DS1ZA000000000,00.04.04.SP3",
        ":SING",
        *[(":TRIG:STAT?", status) for status in ("STOP", "WAIT", "TD", "STOP")],
        "*WAI  :WAV:SOUR CHAN1  :WAV:MODE NORM  :WAV:MODE RAW  :WAV:FORM BYTE  :WAV:STAR 1",
        (":WAV:PRE?", "0,2,1200,1,2.000000e-09,-6.000000e-04,0,4.000000e-02,-25,122"),
        (":ACQ:MDEP?", "6.0000E+05"),
        *piece(1, 250_000, 10),
        *piece(250_001, 500_000, 97),
        *piece(500_001, 600_000, 255),
    )
    scope.setup = ScopeSetup({1: Vertical(8.0)}, 5e8, 1.2e-3, 4)
    trace = scope.acquire(1)[0][1]
    assert trace.volts()[[0, 250_000, -1]] == pytest.approx([-3.48, 0, 6.32])
    assert (len(trace.codes), trace.clipped(), scope.link.is_finished) == (600_000, 100_000, True)


def test_lecroy_subtracts_its_offset_and_rounds_its_single_precision_interval():
    descriptor = bytearray(b"WAVEDESC".ljust(346, b"\0"))
    fields = [(32, "h", 1), (34, "h", 1), (36, "i", 346), (40, "i", 6), (60, "i", 4), (156, "f", 2**-10)]
    fields += [(160, "f", 0.5), (164, "f", 25600), (168, "f", -25600), (176, "f", 1e-9), (180, "d", -1.25e-9)]
    for offset, kind, value in fields:
        struct.pack_into("<" + kind, descriptor, offset, value)
    (trace,) = shot(
        "lecroy",
        "*IDN LECROY,WP760ZI,LCRY0000N00000,5.9.0",
        "CHDR OFF  TRMD STOP",
        ("INR?", "8193"),
        "TRMD SINGLE",
        ("INR?", "8192"),
        ("INR?", "1"),
        "CFMT DEF9,WORD,BIN  CORD LO  WFSU SP,0,NP,0,FP,0,SN,0",
        ("C2:WF? ALL", b"ALL,#9000000356" + bytes(descriptor) + b"a note\x00\x04\x00\xfc\n"),
    )
    assert (*trace.volts(), trace.sample_rate_hz, trace.start_s) == (0.5, -1.5, 1e9, -1.25e-9)


@pytest.mark.parametrize(
    ("model", "identity"),
    [
        ("keysight-infiniivision", "KEYSIGHT TECHNOLOGIES,DSOX92004A,MY00000000,05.50.0004"),
        ("keysight-infiniium", "KEYSIGHT TECHNOLOGIES,DSOX1204A,MY00000000,02.12"),
        ("rigol", "RIGOL TECHNOLOGIES,DP832,DP8C000000000,00.01.14"),
    ],
)
def test_a_lookalike_is_refused(model, identity):
    with pytest.raises(InstrumentError, match="not the model"):
        talking(driver_class("scope", model), identity).connect()


def test_itla_frames_are_the_known_vectors():
    frames = [request(0), request(0x31), request(0x31, 1000), request(0x32, 8), request(0x32, 0)]
    frames += [request(0x62, -500), request(0x0B)]
    assert b"".join(frames).hex(" ", 4) == "00000000 20310000 613103e8 81320008 01320000 8162fe0c b00b0000"


def test_itla_realigns_reads_a_string_and_waits_out_a_pending_operation():
    def said(*exchanges):
        return [tuple(map(bytes.fromhex, exchange.split(">"))) for exchange in exchanges]

    laser = Itla(
        Transcript(
            # The module holds two bytes of somebody else's frame, so the NOP passes and the next read does not.
            *said("00000000>54000010", "10320000>54000010", "00>", "00>54000010"),
            *said("00000000>54000010", "10320000>54320000"),
            *said("20020000>76020003", "b00b0000>c40b4142", "b00b0000>840b4300"),
            *said("30030000>56030000", "40040000>26040000", "60060000>06060000"),
            *said("81320008>77320100", "00000000>44000110", "00000000>54000010", "60420000>744203e8"),
            *said("01320000>45320000", "00000000>14000014"),
        )
    )
    laser.connect()
    laser.switch(True)
    laser.settle(10.0)
    with pytest.raises(InstrumentError, match="an operation is pending"):
        laser.switch(False)
    assert (laser.identity, laser.link.is_finished) == ("ABC,,,", True)


@pytest.mark.parametrize(
    ("model", "identity", "channel", "steps"),
    [
        (
            "keithley-2400",
            "KEITHLEY INSTRUMENTS INC.,MODEL 2400,0000000,C32   Oct  4 2010 14:20:11/A02  /S/K",
            1,
            [
                ":ROUT:TERM FRON",
                (":SYST:RSEN?", "0"),
                ":SOUR:FUNC VOLT  :SOUR:VOLT:MODE FIX  :SOUR:VOLT:LEV 0  :SOUR:VOLT:RANG 20  :SENS:CURR:PROT 0.01",
                ':SENS:FUNC "VOLT"  :FORM:ELEM VOLT,CURR  :SOUR:VOLT:LEV 3.2',
                (":SOUR:VOLT:LEV?", "+3.200000E+00"),
                ":OUTP:STAT 1",
                (":OUTP:STAT?", "1"),
                (":READ?", "+3.199000E+00,+1.2E-06"),
            ],
        ),
        (
            "keysight-e36300",
            "Keysight Technologies,E36312A,MY00000000,2.1.0-1.0.4-1.12",
            2,
            [
                "CURR 0.01,(@2)  VOLT 3.2,(@2)",
                ("VOLT? (@2)", "+3.20000000E+00"),
                "OUTP 1,(@2)",
                ("OUTP? (@2)", "1"),
                ("MEAS:VOLT? (@2)", "+3.199E+00"),
            ],
        ),
        (
            "rigol-dp800",
            "RIGOL TECHNOLOGIES,DP832,DP8C000000000,00.01.14",
            2,
            [
                ":SOUR2:CURR 0.01  :SOUR2:VOLT 3.2",
                (":SOUR2:VOLT?", "3.200"),
                ":OUTP CH2,ON",
                (":OUTP? CH2", "ON"),
                (":MEAS:VOLT? CH2", "3.1990"),
            ],
        ),
    ],
)
def test_bias_sources(model, identity, channel, steps):
    source = talking(driver_class("bias_source", model), identity, *steps)
    source.prepare(BiasSetup(channel))
    source.confirm_voltage(channel, 3.2)
    source.switch(channel, True)
    assert (source.is_on(channel), source.measured_v(channel), source.link.is_finished) == (True, 3.199, True)


def test_pm100_takes_nanometres_and_knows_over_range_and_a_missing_sensor():
    sensor = ("SYST:SENS:IDN?", "S122C,00000000,01-Jan-2020,1,18,289")
    meter = talking(
        driver_class("power_meter", "thorlabs-pm100"),
        "Thorlabs,PM100USB,P2000000,1.4.0",
        NO_ERROR,
        sensor,
        ("SENS:CORR:WAV? MIN", "7.0E+02"),
        ("SENS:CORR:WAV? MAX", "1.8E+03"),
        sensor,
        "SENS:CORR:WAV 1550",
        ("SENS:CORR:WAV?", "1.55E+03"),
        "SENS:POW:UNIT W  SENS:POW:RANG:AUTO 1  SENS:AVER:COUN 10",
        NO_ERROR,
        ("MEAS:POW?", "-1.2E-10"),
        ("MEAS:POW?", "9.9E+37"),
        ("SYST:SENS:IDN?", "no sensor,,,0,0,0"),
    )
    meter.configure(1550e-9)
    assert meter.power_w() == -1.2e-10
    with pytest.raises(InstrumentError, match="over its range"):
        meter.power_w()
    with pytest.raises(UnfitError, match="no power sensor"):
        meter.check(1550e-9)
