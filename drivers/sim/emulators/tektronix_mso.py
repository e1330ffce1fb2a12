"""A Tektronix MSO54, which has no auxiliary trigger input."""

from drivers.sim.emulator import Reply, command
from drivers.sim.emulators.digitizer import ScopeEmulator, Screen, channel_number, framed, to_codes
from drivers.sim.messages import Command
from drivers.sim.settings import Choice, CommandError, Number, Steps, Switch, decades

_RATES_HZ = (*decades(1.25, 2.5, 3.125, 6.25, lowest=1, highest=7e8), 1.25e9, 3.125e9, 6.25e9)


class TektronixMsoEmulator(ScopeEmulator):
    identity = "TEKTRONIX,MSO54,C000000,CF:91.1CT FV:1.41.55.993"
    protocol = "vxi11"
    bits = 12
    has_external_trigger, tells_lateness = False, True
    memory_points = 62_500_000
    left_on = ("CH1:BAN TWE", "CH2:DESK 2e-8", "CH3:INV ON")
    settings = {
        "headers": ("HEADer", Switch(True)),
        "verbose": ("VERBose", Switch(True)),
        "shown": ("DISplay:GLObal:CH#:STATE", Switch(False)),
        "termination": ("CH#:TERmination", Steps(1e6, (50, 1e6))),
        "coupling": ("CH#:COUPling", Choice("DC", "AC|DC")),
        "scale": ("CH#:SCAle", Number(1.0, 5e-4, 1)),
        "offset": ("CH#:OFFSet", Number(2.5, -10, 10)),
        "position": ("CH#:POSition", Number(-3, -5, 5)),
        "inverted": ("CH#:INVert", Switch(False)),
        "band_limited": ("CH#:BANdwidth", Choice("FUL", "FULl|TWEnty")),
        "skew": ("CH#:DESKew", Number(0, -1.25e-7, 1.25e-7)),
        "mode": ("ACQuire:MODe", Choice("PEAK", "SAMple|PEAKdetect|HIRes|AVErage")),
        "stop_after": ("ACQuire:STOPAfter", Choice("RUNST", "RUNSTop|SEQuence")),
        "trigger_mode": ("TRIGger:A:MODe", Choice("AUTO", "AUTO|NORMal")),
        "trigger_type": ("TRIGger:A:TYPe", Choice("EDGE", "EDGE")),
        "trigger_source": ("TRIGger:A:EDGE:SOUrce", Choice("LINE", "CH#|LINE")),
        "slope": ("TRIGger:A:EDGE:SLOpe", Choice("RIS", "RISe")),
        "level": ("TRIGger:A:LEVel:CH#", Number(2.5, -5, 5)),
        "time_mode": ("HORizontal:MODE", Choice("AUTO", "AUTO|MANual")),
        "trigger_position": ("HORizontal:POSition", Number(50, 50, 50)),
        "rate": ("HORizontal:MODE:SAMPLERate", Steps(6.25e9, _RATES_HZ)),
        "points": ("HORizontal[:MODE]:RECOrdlength", Number(1250, 1000, 62.5e6, 1)),
        "fast_frame": ("HORizontal:FASTframe:STATE", Switch(True)),
        "frames": ("HORizontal:FASTframe:COUNt", Number(3, 1, 1000, 1)),
        "source": ("DATa:SOUrce", Choice("CH1", "CH#")),
        "encoding": ("DATa:ENCdg", Choice("RPB", "SRIbinary|RIBinary|SRPbinary|RPBinary")),
        "width": ("WFMOutpre:BYT_Nr", Number(1, 1, 2, 1)),
        "start": ("DATa:STARt", Number(11, 1, step=1)),
        "stop": ("DATa:STOP", Number(500, 1, step=1)),
        "first_frame": ("DATa:FRAMESTARt", Number(2, 1, step=1)),
        "last_frame": ("DATa:FRAMESTOP", Number(2, 1, step=1)),
    }
    _readable_events = 0

    def dispatch(self, entry: Command) -> Reply:
        if entry.header.upper().startswith("SYST"):
            raise CommandError(113, "Undefined header")
        reply = self._describe(entry.header) or super().dispatch(entry)
        if reply is None or not self.get("headers") or entry.header.startswith("*"):
            return reply
        return f":{entry.header[:-1].upper()} ".encode() + (
            reply.encode() if isinstance(reply, str) else reply
        )

    def time_base(self) -> tuple[float, int]:
        points = min(int(self.get("points")), self.memory_points)
        return (self.get("rate"), points) if self.get("time_mode") == "MAN" else (6.25e9, 1250)

    def segments(self) -> int:
        most = self.memory_points // self.time_base()[1]
        return min(int(self.get("frames")), most) if self.get("fast_frame") else 1

    @command("HORizontal[:MODE]:RECOrdlength?")
    def record_length(self) -> str:
        return str(self.time_base()[1])

    @command("HORizontal:FASTframe:COUNt?")
    def frame_count(self) -> str:
        return str(self.segments())

    @command("DATa:WIDth")
    def set_width(self, text: str) -> None:
        self._write("width", 1, text)

    @command("TRIGger")
    def force_trigger(self, word: str) -> None:
        Choice("", "FORCe").parse(word)
        self.force()

    @command("HORizontal:FASTframe:XZEro:ALL?")
    def lateness(self) -> str:
        return ",".join(f'"{number}: {each:.4E}"' for number, each in enumerate(self.record.lateness_s, 1))

    def screens(self) -> dict[int, Screen]:
        return {
            channel: Screen(
                10 * self.get("scale", channel),
                self.get("offset", channel) - self.get("position", channel) * self.get("scale", channel),
                1 if self.get("termination", channel) == 50 else 2,
            )
            for channel in range(1, self.channels + 1)
            if self.get("shown", channel)
        }

    def trigger_input(self) -> tuple[int, float] | None:
        channel = channel_number(self.get("trigger_source"))
        is_plain = (self.get("trigger_mode"), self.get("mode")) == ("NORM", "SAM")
        return (channel, self.get("level", channel)) if channel and is_plain else None

    @command("*ESR?")
    def event_status(self) -> str:
        """Only this makes the events readable."""
        is_new, self._readable_events = len(self.error_queue) > self._readable_events, len(self.error_queue)
        return "32" if is_new else "0"

    @command("ALLEv?")
    def all_events(self) -> str:
        events, self.error_queue = (
            self.error_queue[: self._readable_events],
            self.error_queue[self._readable_events :],
        )
        self._readable_events = 0
        return (
            ",".join(f'{abs(code)},"{text}"' for code, text in events)
            or '0,"No events to report - queue empty"'
        )

    @command("ACQuire:STATE")
    def set_state(self, state: str) -> None:
        start = self.single if self.get("stop_after") == "SEQ" else self.run
        (start if state.upper() in ("1", "ON", "RUN") else self.stop)()

    @command("ACQuire:STATE?")
    def is_acquiring(self) -> str:
        acquiring = self.state != "stopped"
        self.step()
        return str(int(acquiring))

    @command("HORizontal:FASTframe:TIMEStamp:ALL?")
    def time_stamps(self) -> str:
        parts = (
            divmod((86399.999 + time_s) % 86400, 60) for time_s in self.trigger_times_s()
        )  # over midnight
        colon = ":" * (1 + len(self.record.shots) % 2)  # the manual prints two, and instruments have sent one
        return ",".join(
            f'"{number}: 21.12.2026.{minutes // 60:02.0f}:{minutes % 60:02.0f}{colon}{seconds:015.12f}"'
            for number, (minutes, seconds) in enumerate(parts, 1)
        )

    def _window(self) -> range:
        """A stop past the record is clamped in the transfer, and reads back as it was set."""
        return range(self.record.points)[int(self.get("start")) - 1 : int(self.get("stop"))]

    def _levels(self) -> tuple[int, int]:
        """The codes across the screen, and the one at its centre."""
        scale = 256 ** (int(self.get("width")) - 1)
        return 250 * scale, 128 * scale if "P" in self.get("encoding") else 0

    def _describe(self, header: str) -> str | None:
        root, _, field = header.upper().partition(":")
        if root not in ("WFMO", "WFMOUTPRE") or field.startswith("BYT_N"):
            return None
        screen, window = self.screen(channel_number(self.get("source"))), self._window()
        values = {
            "NR_P": len(window),
            "XIN": 1 / self.record.sample_rate_hz,
            "XZE": self.record.lateness_s[0] if self.record.lateness_s else 0.0,
            "PT_O": self.record.points // 2 - window.start,
            "YMU": screen.range_v / self._levels()[0],
            "YOF": self._levels()[1],
            "YZE": screen.centre_v,
        }
        return next((f"{value:.10G}" for name, value in values.items() if field.startswith(name)), None)

    @command("CURVe?")
    def curve(self) -> bytes:
        frames, window = range(len(self.trigger_times_s())), self._window()
        if len(frames) > 1:
            frames = frames[int(self.get("first_frame")) - 1 : int(self.get("last_frame"))] or frames[-1:]
        channel, (codes, centre) = channel_number(self.get("source")), self._levels()
        half, encoding = 128 * codes // 250, self.get("encoding")
        dtype = f"{'<' if encoding[0] == 'S' else '>'}{'u' if centre else 'i'}{int(self.get('width'))}"
        blocks = []
        for frame in frames:
            shares = self.digitize(channel, frame, slice(window.start, window.stop))
            payload = (
                to_codes(shares, codes, centre, centre - half, centre + half - 1).astype(dtype).tobytes()
            )
            blocks.append(framed(payload, len(str(len(payload)))))
        return b";".join(blocks)
