import type { DeviceProfile } from '../../../src/index.js';
import { show } from '../../../src/internal.js';
import { invalidFile } from '../../trace/limits.js';
import { noLimits } from '../assumptions.js';
import { layoutOf, likelyDeviceType, limitsOf, possible } from '../devices/profiles.js';
import type { Notes } from '../notes.js';
import { placed, wholeOf } from '../reading/values.js';
import { CallRow, type Rows, textOf } from './recording-rows.js';

/** What comes before a recording's calls. */
export interface Preamble {
  /** Undefined before format 1.3. */
  readonly device: DeviceProfile | undefined;
  readonly amdDeviceCoherentMemory: boolean;
}

type Section = Record<string, string>;

/** Reads the version and the configuration, and leaves `rows` before the first call. */
export function readPreamble(rows: Rows, notes: Notes): Preamble {
  try {
    const minor = readVersion(rows, notes);
    if (minor > 8) notes.count('Formats newer than 1.8, read as 1.8', `format 1 ${minor}`);
    return minor < 3 ? { device: undefined, amdDeviceCoherentMemory: false } : readConfiguration(rows, notes);
  } catch (error) {
    throw placed(`Line ${rows.lines.number}`, error);
  }
}

function readVersion(rows: Rows, notes: Notes): number {
  for (let cells = rows.next(); cells && cells[0] !== 'Config' && !CallRow.of(cells); cells = rows.next()) {
    const version = /^(\d+)[,.](\d+)$/.exec(textOf(cells).replaceAll(' ', ''));
    if (version?.[1] === '1') return Number(version[2]);
    if (version) throw invalidFile(`the recording is of format ${version[1]}.${version[2]}, and only 1.x is read`);
    notes.skipLine(rows.lines.number);
  }
  throw invalidFile('the format version, such as 1,8, must follow the title');
}

function readConfiguration(rows: Rows, notes: Notes): Preamble {
  const values: Section = Object.create(null);
  const lists = { Heap: [] as Section[], Type: [] as Section[] };
  for (let cells = rows.next(); cells; cells = rows.next()) {
    const [section, key, ...rest] = cells.map((cell) => cell.trim());
    if (section === 'Config' && key === 'End') return preambleOf(values, lists.Heap, lists.Type);
    if (CallRow.of(cells)) throw invalidFile('a call comes before Config,End');
    if (section === 'PhysicalDeviceMemory' && (key === 'Heap' || key === 'Type')) {
      const index = wholeOf(rest[0], `the index of a ${key}`);
      if (index > Math.min(31, lists[key].length)) throw invalidFile(`${key} ${show(index)} is out of order`);
      lists[key][index] = { ...lists[key][index], [rest[1]]: rest[2] };
    } else if (/^(Config|VulkanApiVersion|PhysicalDevice\w*|Extension|Macro)$/.test(section)) {
      values[key] = textOf(cells.slice(2)).trim();
    } else notes.skipLine(rows.lines.number);
  }
  throw invalidFile('the recording is cut off before Config,End, so it holds no calls');
}

function preambleOf(values: Section, memoryHeaps: Section[], memoryTypes: Section[]): Preamble {
  const amdDeviceCoherentMemory = values.VK_AMD_device_coherent_memory === '1';
  if (memoryHeaps.length + memoryTypes.length === 0) return { device: undefined, amdDeviceCoherentMemory };
  const layout = layoutOf({
    memoryHeaps,
    memoryTypes,
    memoryHeapCount: values.HeapCount,
    memoryTypeCount: values.TypeCount,
  });
  const device = possible({
    name: values.deviceName ?? 'Unknown GPU',
    deviceType: wholeOf(values.deviceType ?? likelyDeviceType(layout), 'deviceType'),
    ...(values.apiVersion && { apiVersion: wholeOf(values.apiVersion, 'apiVersion') }),
    limits: limitsOf({ ...noLimits, ...values }),
    ...layout,
  });
  return { device, amdDeviceCoherentMemory };
}
