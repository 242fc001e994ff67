import { messageOf } from '../trace/limits.js';
import type { Stack, StackFrame } from '../trace/stack.js';
import type { BinaryFacts } from './binary-facts.js';
import { BinaryFinder, type FoundBinary } from './find-binary.js';
import { baseName, isSystemModule } from './fold.js';
import type { SymbolFiles } from './symbol-files.js';
import { findSymbolizer, type Symbolizer, symbolize } from './symbolizer.js';

interface Module extends FoundBinary {
  readonly name: string;
  readonly buildId: string | undefined;
  /** By offset. An empty list means that it was asked for, and is unknown. */
  readonly answers: Map<number, readonly StackFrame[]>;
}

const maxNamesInNote = 5;

/** Turns modules and offsets into functions, files and lines, with one run of a symbolizer for each module. */
export class NativeSymbols {
  private readonly finder: BinaryFinder;
  private readonly modules = new Map<string, Module>();
  private tool: Symbolizer | undefined | null = null;

  constructor(
    files: SymbolFiles,
    private readonly note: (text: string) => void,
  ) {
    this.finder = new BinaryFinder(files);
  }

  /** True if `learn` may have more to say about the stack. */
  canLearn(stack: Stack): boolean {
    return stack.some((frame) => this.isOpen(frame, this.moduleOf(frame)));
  }

  learn(stacks: Iterable<Stack>): void {
    const wanted = new Map<Module, Set<number>>();
    for (const stack of stacks) {
      for (const frame of stack) {
        const module = this.moduleOf(frame);
        if (!module || !this.isOpen(frame, module)) continue;
        wanted.set(module, (wanted.get(module) ?? new Set<number>()).add(frame.offset as number));
      }
    }
    for (const [module, offsets] of wanted) {
      const answers = this.ask(module, [...offsets]);
      for (const [index, offset] of [...offsets].entries()) module.answers.set(offset, answers[index] ?? []);
    }
  }

  /** The frame as far as it has been learnt, with a frame of its own for each call that was inlined. */
  expand(frame: StackFrame): readonly StackFrame[] {
    const calls = this.moduleOf(frame)?.answers.get(frame.offset as number) ?? [];
    const { module, buildId, offset } = frame;
    const place = { module, ...(buildId !== undefined && { buildId }) };
    if (!calls.some((call) => call.line !== undefined)) {
      const name = calls.at(-1)?.function;
      return name === undefined || frame.function !== undefined ? [frame] : [{ function: name, ...frame }];
    }
    // A call that is only partly known gets no offset, or the next reading would expand it again.
    return calls.map((call) => ({ ...call, ...place, ...(call.function && call.file && { offset }) }));
  }

  /** Says which of the modules that were met have no lines. */
  noteMissing(): void {
    const names = [...this.modules.values()]
      .filter(({ name, remark, binary, pdb }) => !remark && !pdb && binary?.holds !== 'lines' && !isSystemModule(name))
      .map(({ name }) => name);
    if (names.length === 0) return;
    const more = names.length > maxNamesInNote ? ` and ${names.length - maxNamesInNote} more` : '';
    this.note(
      `No debug symbols were found for ${names.slice(0, maxNamesInNote).join(', ')}${more}. ` +
        'For files and lines, build with debug information, or give its place with --symbols.',
    );
    const ids = new Set(Array.from(this.modules.values(), ({ buildId }) => buildId));
    for (const { path, buildId } of this.finder.offered()) {
      if (!ids.has(buildId))
        this.note(`The build id of ${path} does not match any of these (it has ${buildId ?? 'none'}).`);
    }
  }

  /** Undefined for a frame that needs nothing. */
  private moduleOf({ function: name, file, module: path, buildId, offset }: StackFrame): Module | undefined {
    if (path === undefined || !offset || (name !== undefined && file !== undefined)) return undefined;
    const key = `${buildId} ${path}`;
    let module = this.modules.get(key);
    if (module === undefined) {
      // Reports fold these away, and their symbols can take seconds to load.
      const id = buildId?.toLowerCase() || undefined;
      const found = isSystemModule(path) ? {} : this.finder.find(path, id);
      module = { ...found, buildId: id, name: baseName(path), answers: new Map() };
      this.modules.set(key, module);
      if (module.remark) this.note(module.remark);
    }
    return module;
  }

  private isOpen(frame: StackFrame, module: Module | undefined): boolean {
    if (!module?.binary || module.answers.has(frame.offset as number)) return false;
    return frame.function === undefined || module.pdb !== undefined || module.binary.holds === 'lines';
  }

  private ask({ name, pdb, ...module }: Module, offsets: readonly number[]): StackFrame[][] {
    const binary = module.binary as BinaryFacts;
    if (this.tool === null) this.tool = findSymbolizer();
    if (this.tool === undefined) {
      this.note(
        'Neither llvm-symbolizer nor addr2line is on the PATH, so frames stay modules and offsets. Install LLVM or binutils.',
      );
    } else if (!this.tool.isLlvm && pdb) {
      this.note(`Only llvm-symbolizer reads ${pdb.path}, and it is not on the PATH. Install LLVM.`);
    } else if (this.tool.isLlvm || binary.holds !== 'exports') {
      // With exports alone, addr2line would name the nearest one, whether or not the address is in it.
      try {
        return symbolize(this.tool, { binary, pdb }, offsets);
      } catch (error) {
        this.note(`${baseName(this.tool.path)} could not read the symbols of ${name}: ${messageOf(error)}.`);
      }
    }
    return [];
  }
}
