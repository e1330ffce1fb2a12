"""One waveform in the layouts that scopes and spreadsheets give it."""

import numpy as np

COUNT, STEP_S, START_S = 200, 4e-9, -2e-7
A, B = np.random.default_rng(1).integers(-999, 999, (2, COUNT)) / 1000
T = START_S + STEP_S * np.arange(COUNT)


def body(row, times=T):
    return "".join(
        row.format(n=n, m=n + 1, t=t, us=t * 1e6, a=a, b=b, ma=a * 1e3, mb=b * 1e3, bits=n * 7 % 256) + "\n"
        for n, (t, a, b) in enumerate(zip(times, A, B, strict=False))
    )


def beside(settings, blocks=1):
    """Settings in the left three columns."""
    left = [*settings, *[",,"] * COUNT]
    return "".join(
        ",".join(f"{left[n]},{T[n]:.12f},{value:9.5f}," for value in (A[n], B[n])[:blocks]) + "\n"
        for n in range(COUNT)
    )


PLAIN = body("{t:.6e},{a},{b}")
CLEAN = "Time,CH1,CH2\n" + PLAIN
TDS = [
    "Record Length,2.0e+02,",
    "Sample Interval,4e-09,",
    "Trigger Point,50,",
    ",,",
    "Source,CH1,",
    "Vertical Units,V,",
]
DPO = ['"Record Length",200,"Points"', '"Sample Interval",4e-9,s', '"Trigger Point",50,"Samples"', '"",,']
LECROY = "LECROYWR640Zi,1,Waveform\nSegments,{},SegmentSize,{}\nSegment,TrigTime,TimeSinceSegment1\n"
TWO = ["CH1", "CH2"]
LAYOUTS = {
    "clean": (CLEAN, TWO),
    "no header": (PLAIN, ["1", "2"]),
    "keys and no header": ("Model,DSO\nGain,10\n" + PLAIN, ["1", "2"]),
    "titles": ("Run 7, lab 2\n\nOperator: N.N.\n" + CLEAN, TWO),
    "very many keys": ("".join(f"Key {n},{n}\n" for n in range(9000)) + CLEAN, TWO),
    "empty first title": (",1,2\n" + PLAIN, ["1", "2"]),
    "empty first title and units": (",CH1,CH2\ns,V,V\n" + PLAIN, TWO),
    "data frame": (",time,CH1,CH2\n" + body("{n},{t:.6e},{a},{b}"), TWO),
    "time last": ("CH1,CH2,Time\n" + body("{a},{b},{t:.6e}"), TWO),
    "time for each": ("t,CH1,t,CH2\n" + body("{t:.6e},{a},{t:.6e},{b}"), TWO),
    "semicolons": (CLEAN.replace(",", ";"), TWO),
    "decimal commas": (CLEAN.replace(",", ";").replace(".", ","), TWO),
    "decimal commas in one column": (
        "Time;CH1\n" + "".join(f"{t:e};{f'{a}'.replace('.', ',')}\n" for t, a in zip(T, A, strict=True)),
        ["CH1"],
    ),
    "a unit for a title": ("us,CH1,CH2\n" + body("{us:.3f},{a},{b}"), TWO),
    "a gap between channels": ("TIME,CH1,,TIME,CH2\n" + body("{t:.6e},{a},,{t:.6e},{b}"), TWO),
    "tabs and decimal commas": (CLEAN.replace(",", "\t").replace(".", ","), TWO),
    "quoted decimal commas": ("Time,CH1,CH2\n" + body('"{t:.6e}","{a}","{b}"').replace(".", ","), TWO),
    "blanks": ("# Time (s)  CH1 (V)  CH2 (V)\n" + body("  {t:.6e}   {a}  {b}"), TWO),
    "trailing separators": (CLEAN.replace("\n", ",,\n"), TWO),
    "blank lines": (CLEAN.replace("\n", "\n\n"), TWO),
    "footer": (CLEAN + "\nMean,0.1,0.2\nEnd\n", TWO),
    "units in cells": ("Time,CH1,CH2\n" + body("{us:.3f}us,{ma:.0f}mV,{b} V"), TWO),
    "units in titles": ("Zeit [µs];CH1 in mV;CH2/mV\n" + body("{us:.3f};{ma:.0f};{mb:.0f}"), TWO),
    "a column of dates": ("Date,Time,CH1,CH2\n" + body("2024-05-01,{t:.6e},{a},{b}"), TWO),
    "keysight": (
        "x-axis,1,2\nsecond,Volt,Volt\n" + "-2.1e-7,,\n" * 9000 + PLAIN + "6e-7,1,\n6.04e-7,,\n",
        ["1", "2"],
    ),
    "infiniium": (
        "Points:,200,200\nXInc:,4E-09,4E-09\nXOrg:,-2E-07,-2E-07\nData:,,\n" + body(",{a},{b}"),
        ["1", "2"],
    ),
    "rigol index": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-2e-07,4e-09\n" + body("{n},{a},{b},"),
        TWO,
    ),
    "rigol mso5000": ("CH1(V),CH2(V),t0 = -2e-07s, tInc = 4e-09s,\n" + body("{a:+E},{b:+E},,"), TWO),
    "siglent": (
        "Record Length,Analog:200\nSample Interval,CH1:4E-09\nSource,CH1,CH2\nSecond,Value,Value\n" + PLAIN,
        TWO,
    ),
    "siglent old": ("Horizontal Scale, 0.00001\nSecond,Volt\n" + body("{t:.11f},{a}"), ["1"]),
    "picoscope": (
        "Time,Channel A,Channel B\n(us),(mV),(V)\n\n" + body("{us:.8f},{ma:.5f},{b}"),
        ["Channel A", "Channel B"],
    ),
    "digilent": (
        "#WaveForms\n#Sample rate: 2.5e+08Hz\n\nTime (s),Channel 1 (V)\n" + body("{t},{a}"),
        ["Channel 1"],
    ),
    "yokogawa": (
        '"Model Name","DLM4000"\n"TraceName","CH1  ","CH2  "\n"BlockSize",200,200\n"VUnit","V ","V "\n'
        '"SampleRate",2.5E+08,2.5E+08\n"HResolution",4E-09,4E-09\n"HOffset",-2E-07,-2E-07\n'
        '"Date","2019/11/26","2019/11/26"\n"Time","12:33:56.1","12:33:56.1"\n\n' + body(",{a:E},{b:E}"),
        TWO,
    ),
    "owon": (
        "Channel:,CH1\nTime interval :,0.004uS\nStart:,-200ns\nindex,CH1(mV)\n" + body("{m},{ma:.2f}"),
        ["CH1"],
    ),
    "lecroy": (
        LECROY.format(1, 200) + "#1,24-Feb-2016 16:34:36,0  \nTime,Ampl\n" + body("{t:.7e},{a}"),
        ["Ampl"],
    ),
    "yokogawa, four channels": (
        "TraceName,CH1,CH2,CH3,CH4,\nVUnit,V,mV,A,A,\nHResolution,4e-9,4e-9,4e-9,4e-9,\nHOffset,-2e-7,-2e-7,-2e-7,-2e-7,\n"
        "HUnit,s,s,s,s,\n" + body(",{a},{mb:.0f},{a},{b}"),
        [*TWO, "CH3", "CH4"],
    ),
    "yokogawa with times": ("TraceName,CH1,CH2\nVUnit,V,V\nHUnit,us,us\n" + body("{us:.3f},{a},{b}"), TWO),
    "an interval in the unit of time": ("XUnits,ns\nXInc,4\nXOrg,-200\nCH1,CH2\n" + body("{a},{b}"), TWO),
    "yokogawa with an empty trace": (
        "TraceName,CH1,CH3,CH2\nVUnit,mV,,V\nHResolution,4e-9\nHOffset,-2e-7\n" + body(",{ma:.0f},,{b}"),
        TWO,
    ),
    "gw instek fast": (
        "Source,CH1,Source,CH2,\nVertical Units,V,Vertical Units,V,\n"
        "Vertical Scale,2.5e-2,Vertical Scale,2.5e-1,\n"
        "Sampling Period,4e-9,\nt0,-2e-7\nTime,02-Jan-20 01:02:03,\n"
        "Mode,Fast,Mode,Fast,\nWaveform Data,,Waveform Data,,\n"
        + "".join(f"{a * 1000:.0f}, ,{b * 100:.1f}, ,\n" for a, b in zip(A, B, strict=True)),
        TWO,
    ),
    "a measured period": (
        "Frequency:,1kHz\nPeriod:,1mS\nTime interval:,4ns\nStart:,-200ns\nindex,CH1\n" + body("{m},{a}"),
        ["CH1"],
    ),
    "a rate with a unit in its key": ("t0,-2e-7\nSample Rate (MS/s),250\nCH1\n" + body("{a}"), ["CH1"]),
    "labview": (
        "Y_Unit_Label\tmV\tV\nt0\t-2e-7\nDelta_X\t4e-9\t4e-9\nX_Value\tCH1\tCH2\tComment\n"
        + body("\t{ma:.0f}\t{b}"),
        TWO,
    ),
    "labview with a time for each": (
        "Y_Unit_Label\tmV\tV\t\t\nX_Value\tCH1\tX_Value\tCH2\tComment\n"
        + body("{t:e}\t{ma:.0f}\t{t:e}\t{b}"),
        TWO,
    ),
    "units by key, and trailing separators": (
        "dt,4e-9\nt0,-2e-7\nSource,CH1,CH2\nUnits,mV,V\n" + body("{ma:.0f},{b},"),
        TWO,
    ),
    "units within names": ("TimeUs,CH1mV,U_mV_2\n" + body("{us:.3f},{ma:.0f},{mb:.0f}"), ["CH1mV", "U_mV_2"]),
    "a unit for a channel's title": ("Time (us),mV\n" + body("{us:.3f},{ma:.0f}"), ["mV"]),
    "hantek": ("#timebase=100000(ps),#voltbase=500000(uV)\n" + body("{t:E},{ma:.3f}"), ["1"]),
    "hantek in volts": (
        "#timebase=100000(ns)\n,#voltbase=500000(mv/100)\n#size=200\n" + body("{t:E},{a}"),
        ["1"],
    ),
    "settings above the columns": ("scale: 20 (ns),range: 500 (mV)\n" + body("{t:E},{a}"), ["1"]),
    "settings below the titles": (
        "t (us),CH1 (mV)\ngain=2\n# samples follow\n" + body("{us:.3f},{ma:.0f}"),
        ["CH1"],
    ),
    "a rule below the titles": ("t/us  CH1/mV\n-----  ------\n" + body("{us:.3f}  {ma:.0f}"), ["CH1"]),
    "types below the titles": ("t/us,CH1/mV\ndouble,double\n" + body("{us:.3f},{ma:.0f}"), ["CH1"]),
    "units after a blank": ("Time us,CH1 mV,CH2 mV\n" + body("{us:.3f},{ma:.0f},{mb:.0f}"), TWO),
    "units and cells after blanks": ("Time us CH1 mV CH2 V\n" + body("{us:.3f} {ma:.0f} {b}"), TWO),
    "units in titles and in cells": ("t (us),CH1 (mV)\n" + body("{us:.3f}us,{ma:.0f}mV"), ["CH1"]),
    "tektronix tds": (beside(TDS), ["CH1"]),
    "tektronix tds, two channels": (beside(TDS, 2), ["CH1", "CH1"]),
    "tektronix dpo": (beside(DPO), ["1"]),
}
