"""The column that names each row's operating mode."""

from sdif.model.modes import no_such_mode
from sdif.model.plant import Model
from sdif.readers.exports.sheet import Series
from sdif.readers.tables.grid import text_of


class ModeCells:
    """Reads the cells of that column. Capitals do not count, unless they tell two modes apart."""

    def __init__(self, model: Model) -> None:
        self.modes = model.declared_modes
        folded = [name.casefold() for name in self.modes]
        self._by_text = {name.casefold(): name for name in self.modes if folded.count(name.casefold()) == 1}

    def of(self, series: Series, row: int) -> str:
        """The mode in which this reading was taken; "" if none is named."""
        if series.mode_column is None:
            return ""
        text = text_of(series.grid.cell(row, series.mode_column))
        if not text or text in self.modes:
            return text
        if text.casefold() not in self._by_text:
            message = f"{no_such_mode(text[:40], self.modes)}. An empty cell stands for the model as written"
            raise series.grid.error(message, row, series.mode_column)
        return self._by_text[text.casefold()]
