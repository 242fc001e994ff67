import type { AllocatorEvent } from '../../../src/index.js';
import type { Trace, TraceEnding, TraceHeader } from '../../trace/trace.js';
import { importedTrace, type Place } from '../importer.js';
import { Notes } from '../notes.js';
import { placed } from '../reading/values.js';
import type { RowFile } from './rows.js';
import { LayerRows, type LayerSurvey, surveyLayerFile } from './survey.js';
import { RowTranslator } from './translator.js';

const flightNote = 'This flight recording begins with what was live at its start, as if it had all been made then.';

/** The header of the layer's file. */
export function layerHeader({ gpus, midRun }: LayerSurvey): TraceHeader {
  return {
    origin: 'layer',
    setup: { device: gpus.device, foreign: true },
    optionsUnknown: true,
    ...(midRun && { midRun }),
    notes: midRun ? [...gpus.notes, flightNote] : gpus.notes,
  };
}

/** The events of the layer's file. A reader that follows a running program goes on with `follow`. */
export class LayerEvents {
  readonly #notes = new Notes();
  readonly #rows: LayerRows;
  readonly #translator: RowTranslator;

  constructor(
    file: RowFile,
    survey: LayerSurvey,
    private readonly place: Place,
  ) {
    this.#rows = new LayerRows(file);
    this.#translator = new RowTranslator(this.#rows, survey, this.#notes);
  }

  /** Known after `finish`. */
  get ending(): TraceEnding {
    return { ...this.#rows.ending, notes: this.#notes.list() };
  }

  /** A running program has done what this walk cannot follow, so the file must be read anew. */
  get isLost(): boolean {
    return this.#translator.needsSurvey || this.#rows.reader.fault?.isOverwritten === true;
  }

  /** Undefined when the rows so far have no more. */
  next(): AllocatorEvent | undefined {
    const [rows, { queue }] = [this.#rows, this.#translator.calls];
    while (queue.isEmpty) {
      if (this.#translator.needsSurvey || !rows.next()) return undefined;
      try {
        this.#translator.follow();
      } catch (error) {
        throw placed(rows.reader.place, error);
      }
    }
    this.place.time = rows.time;
    this.place.progress = rows.reader.progress;
    return queue.take(this.place);
  }

  /** Goes on in a later view of the same file. */
  follow(file: RowFile): void {
    this.#rows.reader.follow(file);
  }

  /** Says that no more rows will come. `next` then gives the events that only the end can tell. */
  finish(): void {
    this.#translator.calls.finish(this.#rows.crash);
  }
}

/** The trace in a file that the layer wrote. `gpu` picks one of several. */
export function readLayerFile(file: RowFile, gpu: number | undefined): Trace {
  const survey = surveyLayerFile(file, gpu);
  const trace = importedTrace(layerHeader(survey), function* (place) {
    const events = new LayerEvents(file, survey, place);
    for (let event = events.next(); event; event = events.next()) yield event;
    events.finish();
    for (let event = events.next(); event; event = events.next()) yield event;
    return events.ending;
  });
  return { ...trace, stacks: survey.stacks };
}
