/** One call in a stack. A native frame may hold only its module and offset until symbols are at hand. */
export interface StackFrame {
  readonly function?: string;
  /** A path, or a script's URL. */
  readonly file?: string;
  /** Lines and columns count from 1. */
  readonly line?: number;
  readonly column?: number;
  /** The path of the program or library that holds the code. */
  readonly module?: string;
  /** In hexadecimal. It tells that build of the module from all others. */
  readonly buildId?: string;
  /** Of the return address, from where the module was loaded. */
  readonly offset?: number;
}

/** Frames, innermost first. Equal stacks from one reader are the same object. */
export type Stack = readonly StackFrame[];

/** What a writer takes and a file holds: a stack, or the text that a JavaScript engine gives for one. */
export type CallSite = Stack | string;

const frameSeparator = ' < ';

/** `function (file:line)`, or as much of that as is known, or else `module+0xoffset`. */
export function formatFrame(frame: StackFrame): string {
  const place = placeOf(frame);
  return frame.function && place ? `${frame.function} (${place})` : frame.function || place || '?';
}

function placeOf({ file, line, module = '', offset }: StackFrame): string {
  if (file) return line === undefined ? file : `${file}:${line}`;
  const name = module.slice(Math.max(module.lastIndexOf('/'), module.lastIndexOf('\\')) + 1);
  return offset === undefined ? name : `${name}${name && '+'}0x${offset.toString(16)}`;
}

const siteTexts = new WeakMap<Stack, string>();
const parsedStacks = new WeakSet<Stack>();

/** The `site` string of a call site: its frames from the innermost out, joined by ` < `. */
export function siteOf(site: CallSite): string {
  if (typeof site === 'string') return site;
  let text = siteTexts.get(site);
  if (text === undefined) {
    text = site.map(formatFrame).join(frameSeparator);
    siteTexts.set(site, text);
  }
  return text;
}

/** What to store of a reader's `site` and `stack` so that both come back. */
export function callSiteOf(site: string | undefined, stack: Stack | undefined): CallSite | undefined {
  return stack === undefined || parsedStacks.has(stack) ? (site ?? (stack && siteOf(stack))) : stack;
}

/** One frame as V8 writes it, `name (file:1:2)`, or as other engines do, `name@file:1:2`. Other text is a name. */
export function parseFrame(text: string): StackFrame {
  const numbers = /:(\d{1,9})(?::(\d{1,9}))?(\)?)$/.exec(text);
  if (numbers === null) return { function: text };
  const before = text.slice(0, numbers.index);
  // A path may hold an @, as in node_modules/@scope, but then no function's name stands before it.
  const [head = ''] = (numbers[3] ? /^.*? \(/ : /^(?:async |(?![a-z]+:|\.{0,2}[\\/])[^@:\\]*@)/i).exec(before) ?? [];
  const name = head.replace(/( \(|@)$/, '').replace(/^async[ *]/, '');
  return {
    ...(name !== '' && { function: name }),
    file: before.slice(head.length),
    line: Number(numbers[1]),
    ...(numbers[2] !== undefined && { column: Number(numbers[2]) }),
  };
}

/** Keeps one object for each distinct stack. */
export class StackTable {
  private readonly bySite = new Map<string, Stack>();
  private readonly byFrames = new Map<string, Stack>();
  private readonly byObject = new WeakMap<Stack, Stack>();

  /** The one stack that has these frames, or that this text describes. */
  intern(site: CallSite): Stack {
    if (typeof site === 'string') return this.bySite.get(site) ?? this.parse(site);
    let stack = this.byObject.get(site);
    if (stack !== undefined) return stack;
    const key = JSON.stringify(site.map(keyOf));
    stack = this.byFrames.get(key) ?? site;
    this.byFrames.set(key, stack);
    this.byObject.set(site, stack);
    return stack;
  }

  private parse(site: string): Stack {
    const stack = site.split(frameSeparator).map(parseFrame);
    this.bySite.set(site, stack);
    this.byObject.set(stack, stack);
    siteTexts.set(stack, site);
    parsedStacks.add(stack);
    return stack;
  }
}

function keyOf(frame: StackFrame): unknown[] {
  return [frame.function, frame.file, frame.line, frame.column, frame.module, frame.buildId, frame.offset];
}

/** Gives a reader its call sites in both forms, each worked out only if somebody asks for it. */
export class SiteReader {
  /** Of the event just given. */
  callSite: CallSite | undefined = undefined;
  private readonly table = new StackTable();
  private sitesAtStart: ReadonlyMap<number, string> | undefined = undefined;
  private stacksAtStart: ReadonlyMap<number, Stack> | undefined = undefined;

  constructor(private readonly atStart: ReadonlyMap<number, CallSite> = new Map()) {}

  get site(): string | undefined {
    return this.callSite === undefined ? undefined : siteOf(this.callSite);
  }

  get stack(): Stack | undefined {
    return this.callSite === undefined ? undefined : this.table.intern(this.callSite);
  }

  get startSites(): ReadonlyMap<number, string> {
    this.sitesAtStart ??= new Map(Array.from(this.atStart, ([id, site]) => [id, siteOf(site)]));
    return this.sitesAtStart;
  }

  get startStacks(): ReadonlyMap<number, Stack> {
    this.stacksAtStart ??= new Map(Array.from(this.atStart, ([id, site]) => [id, this.table.intern(site)]));
    return this.stacksAtStart;
  }
}
