import type { AllocatorEvent, EventOf } from '../../../src/index.js';
import { type BlockView, formatBytes, type Ledger, largestDefaultBlockBytes, show } from '../../../src/internal.js';
import { foldStack } from '../../symbols/fold.js';
import type { ApiWords } from '../../trace/capabilities.js';
import { describeCall, describeRequest } from '../describe-event.js';
import { walkTrace } from '../walk.js';
import { shortStack } from '../wording.js';
import { describePool, describeRefusal, typeReports } from './answers.js';
import { type DriverRefusal, requestedPoolOf, suitableTypes } from './diagnosis.js';
import type { Explanation, TypeReport } from './explanation.js';
import type { Scene } from './scene.js';
import { spaceOf } from './space.js';
import { Trial } from './trial.js';

/** Explains the calls that did not run out of memory: those that got some, and those that were refused. */

type Allocated = EventOf<'allocated'>;

const misuseCodes = ['INVALID_ARGUMENT', 'INVALID_HANDLE', 'INVALID_STATE', 'CORRUPTION_DETECTED'];
const unmappableNote =
  'Ask for a type with VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT, or copy through a staging buffer. A GPU whose memory is all host-visible hides this.';
const mostHistory = 4;
const holeRules = {
  'min-memory': 'min-memory takes the smallest hole that fits',
  'min-time': 'min-time takes the first hole that is sure to fit',
  'min-offset': 'min-offset takes the lowest place in the oldest block that has one',
};

/** The state as the call found it, but for the spare blocks that it gave up. */
function stateBefore({ ledger }: Scene, event: Allocated, isNewBlock: boolean): Ledger {
  const before = ledger.copy();
  before.apply({ type: 'freed', allocation: event.allocation });
  if (isNewBlock && before.block(event.block)?.allocationCount === 0) {
    before.apply({ type: 'block-freed', block: event.block });
  }
  return before;
}

function whyDedicated(ledger: Ledger, { dedication, options, size }: Allocated, { memoryType }: BlockView): string {
  if (dedication === 'required') return 'the driver requires that';
  if (options.dedicated) return 'the request asks for that';
  if (options.usage === 'gpu-lazily-allocated') return 'lazily allocated memory is never shared';
  if (dedication === 'preferred') return 'the driver prefers that';
  const largest = largestDefaultBlockBytes(ledger, memoryType);
  return size > largest / 2
    ? `it is more than half of the largest block size, ${formatBytes(largest)}`
    : 'no hole fitted, and a shared block could not be had';
}

function whyThere(before: Ledger, event: Allocated, block: BlockView, words: ApiWords): string {
  const { setup } = before;
  const isNew = before.block(block.id) === undefined;
  if (block.dedicated)
    return `memory of its own${setup.foreign ? '' : `, because ${whyDedicated(before, event, block)}`}`;
  if (isNew) {
    const { largestHoleBytes, blocks } = spaceOf(
      before,
      (one) => one.memoryType === block.memoryType && one.pool === block.pool,
    );
    const why =
      blocks.length === 0
        ? 'there was none yet'
        : `no hole suited it (the largest was ${formatBytes(largestHoleBytes)})`;
    return `a new ${words.block} of ${formatBytes(block.size)}${setup.foreign ? '' : `, because ${why}`}`;
  }
  const neighbours = before.allocationsIn(block.id);
  const below = neighbours.findLast(({ offset }) => offset < event.offset);
  const end = neighbours.find(({ offset }) => offset > event.offset)?.offset ?? block.size;
  const hole = `a ${words.hole} of ${formatBytes(end - (below ? below.offset + below.size : 0))}`;
  const place = `${hole}, at offset ${event.offset}${setup.virtual ? '' : ` of ${words.block} ${block.id}`}`;
  if (setup.foreign) return place;
  const { strategy, upperAddress } = event.options;
  if ((requestedPoolOf(before, event) ?? setup.virtual)?.algorithm === 'linear') {
    return `${place}: the linear algorithm takes the next place ${upperAddress ? 'down from the top' : 'in order'}`;
  }
  const usual = setup.virtual ? 'the closest fit found' : 'a close fit in the oldest block that had one';
  return `${place}: ${strategy ? holeRules[strategy] : usual}`;
}

/** A success does not record why better types gave nothing, so each is asked again. */
function passedOver(before: Ledger, event: Allocated, memoryType: number, steps: readonly AllocatorEvent[]) {
  const refusal = steps.findLast(
    (step): step is DriverRefusal => step.type === 'driver-failed' && step.memoryType === memoryType,
  );
  const trial = new Trial(before);
  const pages = steps.flatMap((step) =>
    step.type === 'allocated' && before.allocation(step.allocation) ? step.allocation : [],
  );
  for (const page of pages) trial.caller.free(page, undefined);
  trial.allocate({ ...event, memoryTypeBits: 2 ** memoryType, pagesLeft: pages.length + 1 });
  const reason = refusal ? 'driver' : trial.failure?.attempts[0]?.reason;
  const text = reason ? describeRefusal(before, event, { memoryType, reason, refusal }) : 'passed over';
  return { memoryType, outcome: 'refused', reason, text } as const;
}

/** Why a successful call went where it did. */
export function explainPlacement(scene: Scene, event: Allocated): Pick<Explanation, 'answer' | 'memoryTypes'> {
  const { ledger, steps, capabilities } = scene;
  const block = ledger.block(event.block) as BlockView;
  const { memoryType, pool, heap } = block;
  const isNewBlock = steps.some((step) => step.type === 'block-allocated' && step.block === block.id);
  const before = stateBefore(scene, event, isNewBlock);
  const optionsUnknown = !capabilities.options;
  const ranked = optionsUnknown ? [] : suitableTypes(ledger, event);
  const better = ranked.slice(0, Math.max(0, ranked.indexOf(memoryType)));
  const why = pool ? "the pool's type" : better.length > 0 ? 'the best that had room' : 'the best match';
  const tried: Pick<TypeReport, 'memoryType' | 'outcome' | 'text'>[] = [
    ...better.map((type) => passedOver(before, event, type, steps)),
    { memoryType, outcome: 'chosen', text: optionsUnknown ? "the program's choice" : why },
  ];
  const where =
    capabilities.virtual || capabilities.api !== 'vulkan'
      ? ''
      : ` to ${describePool(ledger, pool, memoryType)} in heap ${heap},`;
  const fallback = better.length > 0 ? ` That is a fallback: type ${better[0]} suits it better, and had no room.` : '';
  const chooser = capabilities.ownPlacements ? '' : ' The recorded allocator chose the place, and does not tell why.';
  return {
    answer: `${describeRequest(event)} went${where} into ${whyThere(before, event, block, capabilities.words)}.${fallback}${chooser}`,
    memoryTypes:
      capabilities.api === 'vulkan' ? typeReports(ledger, event, tried).slice(0, optionsUnknown ? 1 : undefined) : [],
  };
}

function describeTurn(event: AllocatorEvent): string | undefined {
  switch (event.type) {
    case 'allocated':
      return `made by ${event.call}, ${describeRequest(event)}`;
    case 'named':
      return event.name === undefined ? undefined : `named ${show(event.name)}`;
    case 'move-ended':
      return { copy: 'moved by a defragmentation', destroy: 'destroyed by a defragmentation', ignore: undefined }[
        event.operation
      ];
    case 'freed':
    case 'mapped':
    case 'unmapped':
      return event.type;
    default:
      return 'allocation' in event && event.type !== 'call-failed' ? describeCall(event) : undefined;
  }
}

/** An allocation's birth, and the last things that happened to it. */
function historyOf({ trace, number }: Scene, allocation: number): string[] {
  const turns: string[] = [];
  let isLive = false;
  walkTrace(trace, {
    until: number,
    beforeEvent(event, { ledger }) {
      isLive = event.type === 'cleared' && ledger.allocation(allocation) !== undefined;
    },
    onEvent(event, { events, ledger, reader }) {
      const isOwn = 'allocation' in event && event.allocation === allocation;
      const turn = isLive ? 'freed by clear' : isOwn && describeTurn(event);
      if (!turn) return;
      const frame = ledger.frameCount > 0 ? `, frame ${ledger.frame}` : '';
      turns.push(
        `event ${events}${frame}: ${turn}${reader.stack ? `, at ${shortStack(foldStack(reader.stack))}` : ''}`,
      );
      if (turns.length > mostHistory) turns.splice(1, 1);
    },
  });
  return turns;
}

/** A call that was refused, through misuse or by the driver. */
export function explainError(
  scene: Scene,
  { call, code, message, allocation, injected }: EventOf<'call-failed'>,
): Pick<Explanation, 'answer' | 'verdict'> & Partial<Explanation> {
  const { ownPlacements } = scene.capabilities;
  if (injected) return { verdict: 'driver', answer: `Injected: ${call} was failed on purpose, with ${code}.` };
  const isUnmappable = code === 'MEMORY_MAP_FAILED' && message.includes('not host-visible');
  const isMisuse = isUnmappable || misuseCodes.includes(code) || (code === 'FEATURE_NOT_PRESENT' && ownPlacements);
  const verdict = isMisuse || (ownPlacements && !scene.steps.some(isRefusal)) ? 'misuse' : 'driver';
  const [first, ...more] = (message || `${call} failed with ${code}`).split('\n').map((line) => line.trim());
  return {
    verdict,
    answer: `${verdict === 'misuse' ? `Misuse of ${call}` : 'The driver'}: ${(isUnmappable ? first.replace(`${call} failed with ${code}: `, '') : first).replace(/\.$/, '')}.`,
    notes: isUnmappable && scene.capabilities.separateResources ? [unmappableNote] : [],
    history: [...more, ...(allocation === undefined ? [] : historyOf(scene, allocation))],
  };
}

const isRefusal = ({ type }: AllocatorEvent): boolean => type === 'driver-failed';
