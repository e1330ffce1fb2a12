"""The two looks. Curves take Okabe and Ito's colours, and nothing is told by colour alone."""

from dataclasses import dataclass

from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication

from labctl.drawing import AMBER, BLUE, GREEN, ORANGE, PINK, SKY


@dataclass(frozen=True)
class Theme:
    window: str
    card: str
    field: str
    border: str
    text: str
    muted: str
    accent: str
    good: str
    caution: str
    bad: str
    curves: tuple[str, ...]

    def colour(self, name: int | str) -> str:
        """A curve's number, or one of the fields."""
        return self.curves[name % len(self.curves)] if isinstance(name, int) else str(getattr(self, name))


THEMES = {
    "dark": Theme(
        *("#12161c", "#1a2028", "#242c37", "#333d4b", "#e7ecf2", "#97a3b3"),
        *(SKY, "#2fc79b", AMBER, "#ff8552"),
        (SKY, AMBER, "#2fc79b", PINK, "#F0E442", ORANGE),
    ),
    "light": Theme(
        *("#edf0f4", "#ffffff", "#f7f9fb", "#ccd3dc", "#18202b", "#5b6776"),
        *(BLUE, "#007a59", "#8f6200", "#b84300"),
        (BLUE, ORANGE, GREEN, PINK, SKY, AMBER),
    ),
}
_STOP = "#c4320a"
_SHEET = """
QToolBar {{ border: 0; padding: 3px 6px; spacing: 6px; background: {window}; }}
QToolButton, QPushButton {{ background: {field}; border: 1px solid {border}; border-radius: 5px; padding: 4px 12px; }}
QToolButton:hover, QPushButton:hover, QPushButton:focus {{ border-color: {accent}; }}
QToolButton:pressed, QPushButton:pressed, QToolButton:checked {{ background: {border}; }}
QToolButton#primary, QPushButton#primary {{ background: {accent}; border-color: {accent};
    color: {card}; font-weight: 600; }}
QToolButton#record:checked, QToolButton#off {{ background: {stop}; border-color: {stop};
    color: white; font-weight: 600; }}
QToolButton:disabled, QPushButton:disabled, QToolButton#primary:disabled, QPushButton#primary:disabled {{
    background: {window}; border-color: {border}; color: {muted}; }}
QFileDialog QToolButton, QToolBarExtension {{ padding: 2px; }}
QFrame#card, QDockWidget > QScrollArea {{ background: {card}; border: 1px solid {border}; border-radius: 6px; }}
QFrame#card QScrollArea {{ border: 0; background: transparent; }}
QWidget#inside {{ background: transparent; }}
QDockWidget {{ color: {muted}; font-weight: 600; }}
QDockWidget::title {{ padding: 4px 2px 2px 4px; }}
QMainWindow::separator {{ width: 6px; height: 4px; background: {window}; }}
QTabWidget::pane {{ border: 0; }}
QTabBar::tab {{ padding: 5px 12px; margin-bottom: 4px; color: {muted}; border-bottom: 2px solid transparent; }}
QTabBar::tab:selected {{ color: {text}; border-bottom-color: {accent}; }}
QTabBar::tab:hover {{ color: {text}; }}
QLineEdit#field {{ background: {field}; border: 1px solid {border}; border-radius: 4px; padding: 3px; }}
QLineEdit#field:focus {{ border-color: {accent}; }}
QLineEdit#field[tone="bad"] {{ border: 2px solid {bad}; padding: 2px; }}
QListWidget, QTreeWidget, QPlainTextEdit {{
    background: {card}; border: 1px solid {border}; border-radius: 6px; }}
QPlainTextEdit#warnings {{ color: {caution}; }}
QListWidget::item {{ padding: 4px 6px; }}
QHeaderView::section {{
    background: {card}; color: {muted}; border: 0; border-bottom: 1px solid {border}; padding: 3px 6px; }}
QSlider::groove:horizontal {{ height: 4px; border-radius: 2px; background: {border}; }}
QSlider::handle:horizontal {{ width: 14px; margin: -5px 0; border-radius: 7px; background: {accent}; }}
QSlider::handle:horizontal:focus {{ background: {text}; }}
QSlider::handle:horizontal:disabled {{ background: {border}; }}
QProgressBar {{ background: {field}; border: 1px solid {border}; border-radius: 4px; text-align: center; }}
QProgressBar::chunk {{ background: {accent}; border-radius: 3px; }}
QCheckBox::indicator:unchecked {{ width: 11px; height: 11px; border: 1px solid {muted}; border-radius: 2px; }}
QLabel#heading {{ font-weight: 600; }}
QLabel[tone="muted"] {{ color: {muted}; }}
QLabel[tone="good"] {{ color: {good}; }}
QLabel[tone="caution"] {{ color: {caution}; }}
QLabel[tone="bad"] {{ color: {bad}; }}
QLabel#chip {{ border: 1px solid {border}; border-radius: 5px; padding: 2px 8px; color: {muted}; font-weight: 600; }}
QLabel#chip[tone="good"] {{ color: {good}; }}
QLabel#chip[tone="bad"] {{ background: {stop}; border-color: {stop}; color: white; }}
QLabel#chip[tone="simulated"] {{ background: #0072B2; border-color: #0072B2; color: white; }}
QLabel#chip[tone="live"] {{ background: #E69F00; border-color: #E69F00; color: black; }}
QLabel#chip[tone="replay"] {{ background: #CC79A7; border-color: #CC79A7; color: black; }}
QFrame#alert {{ background: {card}; border: 1px solid {bad}; border-left-width: 6px; border-radius: 5px; }}
QStatusBar::item {{ border: 0; }}
QToolTip {{ background: {field}; color: {text}; border: 1px solid {border}; padding: 4px; }}
"""


def style_sheet(theme: Theme) -> str:
    return _SHEET.format(stop=_STOP, **vars(theme))


def apply_palette(theme: Theme) -> None:
    palette, role = QPalette(QColor(theme.field), QColor(theme.window)), QPalette.ColorRole
    for colour, roles in (
        (theme.text, (role.WindowText, role.Text, role.ButtonText, role.ToolTipText)),
        (theme.field, (role.Base, role.ToolTipBase)),
        (theme.card, (role.AlternateBase, role.HighlightedText)),
        (theme.accent, (role.Highlight, role.Link, role.Accent)),
        (theme.muted, (role.PlaceholderText,)),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(theme.muted))
    QApplication.setPalette(palette)
