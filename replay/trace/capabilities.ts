import type { Placements, TraceApi, TraceHeader } from './trace.js';

/** What an API's users call things. Nouns are singular, and take an `s`. */
export interface ApiWords {
  /** The API's own name. */
  readonly api: string;
  /** What the program asks for. */
  readonly allocation: string;
  /** A piece of device memory that allocations are placed in. */
  readonly block: string;
  /** A free range inside a block. */
  readonly hole: string;
  /** The bytes of all allocations, and those of all blocks. */
  readonly liveMemory: string;
  readonly deviceMemory: string;
  /** What the program did to an allocation that it gave back. */
  readonly freed: string;
  /** What holds the allocations, and whose end makes those that are left leaks. */
  readonly owner: string;
}

/** What a trace can tell. */
export interface TraceCapabilities {
  readonly api: TraceApi;
  readonly placements: Placements;
  /** It has blocks and offsets to show, if only made-up ones. */
  readonly layout: boolean;
  /** They are the program's own, so its holes and blocks may be blamed. */
  readonly realLayout: boolean;
  /** The layout is real, and the program's allocator can move what is in it. */
  readonly defragmentation: boolean;
  /** Blocks grow and shrink by pages, so the allocator can give back the middle of one. */
  readonly expandableBlocks: boolean;
  /** vkledger chose the placements, so they can be verified and their reasons told. */
  readonly ownPlacements: boolean;
  /** It is a course of events, not one moment. */
  readonly history: boolean;
  /** That history goes back to the program's first event. */
  readonly fromStart: boolean;
  /** Requests hold the program's options. Without them, a run on another device must infer them. */
  readonly options: boolean;
  /** Resources are made and destroyed apart from their memory, as Vulkan's own calls show it. */
  readonly separateResources: boolean;
  /** Sizes were told by a driver or the program, not worked out from format and extent. */
  readonly exactSizes: boolean;
  /** Its heaps and memory types are those of a Vulkan device, and not stand-ins. */
  readonly memoryTypes: boolean;
  /** It is of one virtual block, with no device behind it. */
  readonly virtual: boolean;
  readonly words: ApiWords;
}

const vulkanWords: ApiWords = {
  api: 'Vulkan',
  allocation: 'allocation',
  block: 'block',
  hole: 'hole',
  liveMemory: 'live memory',
  deviceMemory: 'device memory',
  freed: 'freed',
  owner: 'allocator',
};

const wordsByApi = new Map<TraceApi, ApiWords>([
  ['vulkan', vulkanWords],
  [
    'webgpu',
    {
      ...vulkanWords,
      api: 'WebGPU',
      allocation: 'resource',
      deviceMemory: 'GPU memory',
      freed: 'destroyed',
      owner: 'device',
    },
  ],
  [
    'webgpu-pool',
    { ...vulkanWords, api: 'WebGPU', allocation: 'range', block: 'buffer', deviceMemory: 'GPU memory', owner: 'pool' },
  ],
  [
    'pytorch',
    {
      ...vulkanWords,
      api: 'PyTorch',
      allocation: 'tensor',
      block: 'segment',
      hole: 'free block',
      liveMemory: 'allocated memory',
      deviceMemory: 'reserved memory',
      owner: 'process',
    },
  ],
]);

/** For a report that has only the API's name. */
export function wordsOfApi(api: TraceApi): ApiWords {
  return wordsByApi.get(api) ?? { ...vulkanWords, api };
}

/** For a header that does not say. Where we placed another program's requests, the layout is not that program's. */
function impliedPlacements({ origin, setup, snapshot }: TraceHeader): Placements {
  if (snapshot === 'totals') return 'simulated';
  return setup.foreign || origin === 'vkledger' ? 'recorded' : 'simulated';
}

/** What a trace with this header can tell, and in which words. */
export function capabilitiesOf(header: TraceHeader): TraceCapabilities {
  const { api = 'vulkan', placements = impliedPlacements(header), setup } = header;
  const [history, virtual] = [header.snapshot === undefined, setup.virtual !== undefined];
  const isVulkan = api === 'vulkan';
  return {
    api,
    placements,
    layout: placements !== 'none',
    realLayout: placements === 'recorded',
    defragmentation: placements === 'recorded' && isVulkan,
    expandableBlocks: header.expandableBlocks === true,
    ownPlacements: !setup.foreign,
    history,
    fromStart: history && !header.skippedEvents && !header.midRun,
    options: !header.optionsUnknown,
    separateResources: isVulkan && history && header.optionsUnknown === true && setup.foreign === true,
    exactSizes: !header.estimatedSizes,
    memoryTypes: isVulkan && !virtual && header.origin !== 'lifetimes',
    virtual,
    words: wordsOfApi(api),
  };
}
