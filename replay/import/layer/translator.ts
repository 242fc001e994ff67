import type { DriverBudget, ResourceType } from '../../../src/internal.js';
import type { Notes } from '../notes.js';
import type { GpuPlace } from '../vulkan-calls/gpus.js';
import type { Memory } from '../vulkan-calls/memories.js';
import { checkedAlignment, type Description, type Requirements } from '../vulkan-calls/requests.js';
import type { Resource } from '../vulkan-calls/resource.js';
import type { SparseTarget } from '../vulkan-calls/sparse.js';
import { VulkanCalls } from '../vulkan-calls/vulkan-calls.js';
import { RecordedHandles } from './handle-table.js';
import { FailureCause, failureCodeOf, fallibleFunctions, ObjectType, RowKind } from './kinds.js';
import type { RowReader } from './rows.js';
import type { LayerRows, LayerSurvey } from './survey.js';

/** One device's objects by handle. Two devices, and two types of object, may use the same. */
class Handles {
  constructor(readonly gpu: number) {}

  readonly memory = new RecordedHandles<Memory>();
  readonly buffer = new RecordedHandles<Resource>();
  readonly image = new RecordedHandles<Resource>();
}

const dedications = [undefined, 'preferred', 'required'] as const;

function descriptionAt(type: ResourceType, numbers: readonly number[], at: number): Description {
  if (type === 'buffer') {
    const size = numbers[at];
    const usage = numbers[at + 1];
    const flags = numbers[at + 2];
    return { buffer: flags > 0 ? { size, usage, flags } : { size, usage } };
  }
  const [
    format,
    width,
    height,
    depth,
    usage,
    imageType,
    mipLevels,
    arrayLayers,
    samples,
    tiling,
    initialLayout,
    flags,
  ] = numbers.slice(at, at + 12);
  const extent = { width, height, depth };
  return { image: { format, extent, usage, imageType, mipLevels, arrayLayers, samples, tiling, initialLayout, flags } };
}

function requirementsAt(numbers: readonly number[], at: number): Requirements {
  const alignment = checkedAlignment(numbers[at + 1]);
  return { size: numbers[at], alignment, memoryTypeBits: numbers[at + 2], dedication: dedications[numbers[at + 3]] };
}

/** Turns each of the layer's rows into Vulkan's call. */
export class RowTranslator {
  readonly calls: VulkanCalls;
  /** A row that came after the survey has used another GPU. */
  needsSurvey = false;
  readonly #row: RowReader;
  readonly #devices = new Map<number, Handles>();
  readonly #places = new Map<number, GpuPlace>();
  readonly #budgets: DriverBudget[];
  #allocationCount = 0;

  constructor(
    private readonly rows: LayerRows,
    private readonly survey: LayerSurvey,
    private readonly notes: Notes,
  ) {
    this.calls = new VulkanCalls({ ...survey.gpus, places: this.#places }, notes);
    this.#row = rows.reader;
    this.#budgets = survey.gpus.device.heaps.map(({ size }) => ({ budget: size, usage: 0 }));
  }

  /** Follows the row that has just been read. */
  follow(): void {
    const { kind, numbers } = this.#row;
    if (kind >= RowKind.Created && kind <= RowKind.Failed) this.#followDevice(kind, numbers[0], numbers);
    else if (kind === RowKind.Frame) this.calls.queue.emit({ type: 'frame-began', frame: numbers[0] });
    else if (kind === RowKind.Label) this.calls.queue.emit({ type: 'marked', label: this.#row.text ?? '' });
    else if (kind === RowKind.Budgets) this.#readBudgets(numbers);
    else if (kind === RowKind.Checkpoint) {
      this.rows.time = numbers[1];
      if (numbers[0] > 0) this.calls.queue.emit({ type: 'frame-began', frame: numbers[0] });
    } else if (kind > RowKind.CheckpointEnd)
      this.notes.count('Rows of a newer layer that were skipped', `kind ${kind}`);
  }

  #followDevice(kind: number, device: number, numbers: readonly number[]): void {
    const type = numbers[1];
    if (kind === RowKind.Created && type === ObjectType.Memory) this.#allocationCount++;
    if (kind === RowKind.Created && type === ObjectType.Device) this.#addDevice(device, numbers[4]);
    const handles = this.#devices.get(device);
    if (handles === undefined) return;
    const uses = kind === RowKind.Failed || (kind === RowKind.Created && type === ObjectType.Memory);
    if (uses && !this.survey.usedGpus.has(handles.gpu)) this.needsSurvey = true;
    else if (kind === RowKind.Failed) this.#fail(numbers);
    else if (type === ObjectType.Buffer) this.#followResource(kind, 'buffer', handles, numbers);
    else if (type === ObjectType.Image) this.#followResource(kind, 'image', handles, numbers);
    else if (type === ObjectType.Memory) this.#followMemory(kind, handles.memory, numbers);
    else if (type === ObjectType.Device && kind === RowKind.Destroyed) {
      this.calls.destroyDevice(device);
      this.#devices.delete(device);
    }
  }

  #addDevice(device: number, gpu: number): void {
    const { usedGpus, places } = this.survey;
    const place = places.get(gpu);
    if (place) this.#places.set(device, place);
    // Any other is of a GPU that was not picked.
    if (place || !usedGpus.has(gpu)) this.#devices.set(device, new Handles(gpu));
  }

  #followMemory(kind: number, memories: Handles['memory'], numbers: readonly number[]): void {
    const handle = this.#row.key(2);
    const memory = memories.get(handle);
    if (kind === RowKind.Created) {
      const [device, , , stack, size, memoryType, traits] = numbers;
      const neverMapped = this.survey.mapped[this.#allocationCount - 1] === false;
      const request = { device, size, memoryType, stack: this.rows.stack(stack) };
      const [dedicated, imported] = [(traits & 1) !== 0, (traits & 2) !== 0];
      const made = this.calls.allocate(request, { dedicated, imported, neverMapped });
      if (made) memories.set(handle, made);
    } else if (kind === RowKind.Destroyed) this.calls.memories.free(memories.take(handle));
    else if (kind === RowKind.Mapped)
      memory?.ranges.map(numbers[3], numbers[4] === 0 ? memory.size : numbers[3] + numbers[4]);
    else if (kind === RowKind.Unmapped) memory?.ranges.unmap();
    else if (kind === RowKind.Named) memory?.ranges.renameMemory(this.#row.text || undefined);
  }

  #followResource(kind: number, type: ResourceType, handles: Handles, numbers: readonly number[]): void {
    const { resources } = this.calls;
    if (kind === RowKind.Predicted) {
      resources.predict(descriptionAt(type, numbers, 7), numbers[2], requirementsAt(numbers, 3));
      return;
    }
    const live = handles[type];
    const handle = this.#row.key(2);
    if (kind === RowKind.Created) {
      live.set(
        handle,
        resources.create(type, numbers[0], descriptionAt(type, numbers, 4), this.rows.stack(numbers[3])),
      );
      return;
    }
    const resource = live.get(handle);
    if (kind === RowKind.Requirements) {
      if (resource) resources.answer(resource, numbers[3], requirementsAt(numbers, 4));
    } else if (kind === RowKind.Bound) {
      if (numbers[4] === 0) this.notes.count("Binds to a swapchain's own memory, skipped");
      else resources.bind(resource, numbers[3], handles.memory.get(this.#row.key(4)), numbers[5]);
    } else if (kind === RowKind.Destroyed) resources.destroy(live.take(handle));
    else if (kind === RowKind.Named) resources.rename(resource, this.#row.text || undefined);
    else this.#followSparse(kind, resource, handles, numbers);
  }

  #followSparse(kind: number, resource: Resource | undefined, handles: Handles, numbers: readonly number[]): void {
    const { sparse } = this.calls;
    const extentAt = (at: number) => [numbers[at], numbers[at + 1], numbers[at + 2]] as const;
    const targetAt = (at: number): SparseTarget => {
      return {
        memory: handles.memory.get(this.#row.key(at)),
        offset: numbers[at + 1],
        stack: this.rows.stack(numbers[at + 2]),
      };
    };
    if (kind === RowKind.TileShape) sparse.setTileShape(resource, numbers[3], extentAt(4));
    else if (kind === RowKind.RangeBound) sparse.bindRange(resource, numbers[5], numbers[3], numbers[4], targetAt(6));
    else if (kind === RowKind.TilesBound) {
      const [aspects, mipLevel, arrayLayer] = extentAt(3);
      sparse.bindTiles(
        resource,
        { aspects, mipLevel, arrayLayer, origin: extentAt(6), extent: extentAt(9) },
        targetAt(12),
      );
    }
  }

  #fail([device, which, result, stackId, cause, size, memoryType]: readonly number[]): void {
    const [call = 'A call', code, stack] = [fallibleFunctions[which], failureCodeOf(result), this.rows.stack(stackId)];
    const injected = cause === FailureCause.Fault;
    if (call === 'vkAllocateMemory') this.calls.refuseAllocation({ device, size, memoryType, stack }, code, injected);
    else {
      const reason =
        cause === FailureCause.Unmappable ? `memory type ${memoryType} is not host-visible on this GPU` : undefined;
      this.calls.fail({ call, code, reason, injected, stack });
    }
  }

  #readBudgets(numbers: readonly number[]): void {
    const firstHeap = this.survey.places.get(numbers[0])?.firstHeap;
    if (firstHeap === undefined) return;
    for (let at = 1, heap = firstHeap; at + 1 < this.#row.count && heap < this.#budgets.length; at += 2, heap++) {
      this.#budgets[heap] = { budget: numbers[at], usage: numbers[at + 1] };
    }
    this.calls.queue.emit({ type: 'budget-read', heaps: [...this.#budgets] });
  }
}
