import type { DriverFailure } from '../../../src/index.js';
import { driverFailures, type ResourceType } from '../../../src/internal.js';
import { invalidFile } from '../../trace/limits.js';
import type { Notes } from '../notes.js';
import { cappedWholeOf, type Loose, objectOf, objectsOf, wholeOf } from '../reading/values.js';
import type { Memory } from '../vulkan-calls/memories.js';
import type { Resource } from '../vulkan-calls/resource.js';
import type { SparseTarget } from '../vulkan-calls/sparse.js';
import { VulkanCalls } from '../vulkan-calls/vulkan-calls.js';
import { type CapturedCall, chained, handleOf } from './calls.js';
import {
  capturedAspectsOf,
  capturedDescriptionOf,
  extentOf,
  planeOf,
  regionOf,
  requirementsOf,
} from './descriptions.js';
import type { CaptureSurvey } from './survey.js';

type Handler = (call: CapturedCall) => void;

/** Our code for a `VkResult` that is an error. */
function failureOf(result: string): DriverFailure {
  const name = result.replace(/^VK_ERROR_|_(KHR|EXT)$/g, '');
  return driverFailures.find((failure) => failure === name) ?? 'UNKNOWN';
}

function isDedicated(info: Loose): boolean {
  const owner = chained(info, /_MEMORY_DEDICATED_ALLOCATE_INFO/);
  return owner !== undefined && handleOf(owner.image ?? 0, 'image') + handleOf(owner.buffer ?? 0, 'buffer') > 0;
}

function isImported(info: Loose): boolean {
  const source = chained(info, /_TYPE_IMPORT_/);
  // A handle type of 0 says that nothing is imported after all.
  return source !== undefined && !/^(0|0x0+)$/.test(JSON.stringify(source.handleType ?? 1).replaceAll('"', ''));
}

const listOf = (info: Loose, key: string): Loose[] => objectsOf(info[key] ?? [], key);

/** Reads each call of a capture that bears on memory. A capture's handles are its own, and never alike. */
export class CallTranslator {
  readonly handlers = new Map<string, Handler>();
  readonly calls: VulkanCalls;
  /** The index of the `vkDestroyDevice` that ended the program, if one has. */
  endIndex: number | undefined;
  readonly #memories = new Map<number, Memory | undefined>();
  readonly #resources = { buffer: new Map<number, Resource>(), image: new Map<number, Resource>() };
  #frame = 0;

  constructor(
    private readonly survey: CaptureSurvey,
    private readonly notes: Notes,
  ) {
    this.calls = new VulkanCalls(survey.gpus, notes);
    this.#followResources('Buffer', 'buffer');
    this.#followResources('Image', 'image');
    this.#on('vkAllocateMemory', (call) => this.#allocate(call));
    this.#on('vkFreeMemory', ({ args }) => this.#free(handleOf(args.memory, 'memory')));
    this.#on('vkDestroyDevice', ({ args, index }) => {
      const device = handleOf(args.device, 'device');
      if (device !== 0 && this.calls.destroyDevice(device)) this.endIndex = index;
    });
    this.#on('vkQueuePresent', () => this.calls.queue.emit({ type: 'frame-began', frame: ++this.#frame }));
    for (const name of ['vkSetDebugUtilsObjectNameEXT', 'vkDebugMarkerSetObjectNameEXT']) {
      this.#on(name, ({ args }) => this.#name(objectOf(args.pNameInfo, 'pNameInfo')));
    }
    // The survey has found which memory is mapped, so only a failure matters here.
    for (const name of ['vkMapMemory', 'vkMapMemory2']) this.#onSuccess(name, () => {});
    for (const form of ['', '2'])
      this.#on(`vkGetImageSparseMemoryRequirements${form}`, ({ args }) => this.#readTileShapes(args));
    this.#onSuccess('vkQueueBindSparse', ({ args }) => {
      for (const batch of listOf(args, 'pBindInfo')) this.#bindSparse(batch);
    });
  }

  #on(name: string, handler: Handler): void {
    const { skipped } = this.survey.gpus;
    const isSkipped = ({ args }: CapturedCall) => skipped.has(handleOf(args.device ?? 0, 'device'));
    this.handlers.set(name, skipped.size === 0 ? handler : (call) => isSkipped(call) || handler(call));
  }

  #onSuccess(name: string, handler: Handler): void {
    this.#on(name, (call) => {
      if (call.error === undefined) handler(call);
      else this.calls.fail({ call: name, code: failureOf(call.error) });
    });
  }

  #allocate({ args, error }: CapturedCall): void {
    const device = handleOf(args.device, 'device');
    const info = objectOf(args.pAllocateInfo, 'pAllocateInfo');
    const memoryType = wholeOf(info.memoryTypeIndex, 'memoryTypeIndex');
    const size = (error ? cappedWholeOf : wholeOf)(info.allocationSize, 'allocationSize');
    if (error) {
      this.calls.refuseAllocation({ device, size, memoryType }, failureOf(error));
      return;
    }
    const handle = handleOf(args.pMemory, 'pMemory');
    if (this.calls.memories.isLive(this.#memories.get(handle)))
      throw invalidFile(`memory ${handle} is allocated a second time`);
    const traits = {
      dedicated: isDedicated(info),
      imported: isImported(info),
      neverMapped: !this.survey.mapped.has(handle),
    };
    this.#memories.set(handle, this.calls.allocate({ device, size, memoryType }, traits));
  }

  #free(handle: number): void {
    if (handle !== 0) this.calls.memories.free(this.#memories.get(handle));
    this.#memories.delete(handle);
  }

  #followResources(noun: 'Buffer' | 'Image', type: ResourceType): void {
    const { resources } = this.calls;
    const live = this.#resources[type];
    const deviceOf = (args: Loose) => handleOf(args.device ?? 0, 'device');
    this.#onSuccess(`vkCreate${noun}`, ({ args }) => {
      const handle = handleOf(args[`p${noun}`], `p${noun}`);
      if (live.has(handle)) resources.destroy(live.get(handle));
      live.set(
        handle,
        resources.create(type, deviceOf(args), capturedDescriptionOf(type, args.pCreateInfo, this.notes)),
      );
    });
    this.#on(`vkDestroy${noun}`, ({ args }) => {
      const handle = handleOf(args[type], type);
      if (handle !== 0) resources.destroy(live.get(handle));
      live.delete(handle);
    });
    const query: Handler = ({ args }) => {
      const info = objectOf(args.pInfo ?? args, 'pInfo');
      const handle = handleOf(info[type], type);
      const resource = live.get(handle) ?? resources.create(type, 0, {});
      live.set(handle, resource);
      resources.answer(resource, planeOf(info), requirementsOf(args.pMemoryRequirements));
    };
    this.#on(`vkGet${noun}MemoryRequirements`, query);
    this.#on(`vkGet${noun}MemoryRequirements2`, query);
    this.#on(`vkGetDevice${noun}MemoryRequirements`, ({ args }) => {
      const info = objectOf(args.pInfo, 'pInfo');
      resources.predict(
        capturedDescriptionOf(type, info.pCreateInfo, this.notes),
        planeOf(info),
        requirementsOf(args.pMemoryRequirements),
      );
    });
    this.#onSuccess(`vkBind${noun}Memory`, ({ args }) => this.#bind(type, args));
    this.#onSuccess(`vkBind${noun}Memory2`, ({ args }) => {
      for (const info of listOf(args, 'pBindInfos')) this.#bind(type, info);
    });
  }

  #resourceIn(info: Loose, type: ResourceType): Resource | undefined {
    return this.#resources[type].get(handleOf(info[type], type));
  }

  #targetIn(info: Loose): SparseTarget {
    return {
      memory: this.#memories.get(handleOf(info.memory, 'memory')),
      offset: cappedWholeOf(info.memoryOffset, 'memoryOffset'),
    };
  }

  #bind(type: ResourceType, info: Loose): void {
    if (chained(info, /_BIND_IMAGE_MEMORY_SWAPCHAIN_INFO/)?.swapchain && handleOf(info.memory, 'memory') === 0) {
      this.notes.count("Binds to a swapchain's own memory, skipped");
      return;
    }
    const { memory, offset } = this.#targetIn(info);
    this.calls.resources.bind(this.#resourceIn(info, type), planeOf(info), memory, offset);
  }

  #readTileShapes(args: Loose): void {
    const image = this.#resourceIn(objectOf(args.pInfo ?? args, 'pInfo'), 'image');
    for (const outer of listOf(args, 'pSparseMemoryRequirements')) {
      const { formatProperties } = objectOf(outer.memoryRequirements ?? outer, 'memoryRequirements');
      const { aspectMask, imageGranularity } = objectOf(formatProperties, 'formatProperties');
      this.calls.sparse.setTileShape(
        image,
        capturedAspectsOf(aspectMask),
        extentOf(imageGranularity, 'imageGranularity'),
      );
    }
  }

  #bindSparse(batch: Loose): void {
    const { sparse } = this.calls;
    for (const [key, type] of [
      ['pBufferBinds', 'buffer'],
      ['pImageOpaqueBinds', 'image'],
    ] as const) {
      for (const info of listOf(batch, key)) {
        for (const bind of listOf(info, 'pBinds')) {
          const isMetadata = /METADATA|[1-9]/.test(JSON.stringify(bind.flags ?? 0));
          const [start, size] = [wholeOf(bind.resourceOffset, 'resourceOffset'), wholeOf(bind.size, 'size')];
          sparse.bindRange(this.#resourceIn(info, type), Number(isMetadata), start, size, this.#targetIn(bind));
        }
      }
    }
    for (const info of listOf(batch, 'pImageBinds')) {
      for (const bind of listOf(info, 'pBinds'))
        sparse.bindTiles(this.#resourceIn(info, 'image'), regionOf(bind), this.#targetIn(bind));
    }
  }

  #name(info: Loose): void {
    const type = typeof info.objectType === 'string' && /_OBJECT_TYPE_(BUFFER|IMAGE)(_EXT)?$/.exec(info.objectType);
    if (!type) return;
    const name = typeof info.pObjectName === 'string' && info.pObjectName !== '' ? info.pObjectName : undefined;
    const live = this.#resources[type[1] === 'BUFFER' ? 'buffer' : 'image'];
    this.calls.resources.rename(live.get(handleOf(info.objectHandle ?? info.object, 'objectHandle')), name);
  }
}
