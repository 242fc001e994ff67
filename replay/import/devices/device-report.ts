import { AllocatorError, type DeviceProfile } from '../../../src/index.js';
import { type DeviceProfileInput, isRecord, isWhole, MiB, resolveProfile, show } from '../../../src/internal.js';
import { bytesSource } from '../../trace/io/byte-source.js';
import { invalidFile } from '../../trace/limits.js';
import type { ByteSource } from '../../trace/trace.js';
import { Notes } from '../notes.js';
import { JsonObjects } from '../reading/json-objects.js';
import { LineReader } from '../reading/lines.js';
import { dig, type Loose, objectOf } from '../reading/values.js';
import { isProfileLine, profileAdvice } from '../refusals.js';
import { vulkanNames } from '../vulkan-names.js';
import { layoutOf, likelyDeviceType, limitsOf, possible } from './profiles.js';
import { type ReportedGpu, readVulkaninfo } from './vulkaninfo.js';

interface Candidate {
  readonly place: string;
  profile(): DeviceProfile;
}

/** Real reports have less than 2 MiB. */
const maxLength = 64 * MiB;
const saveText = 'Save the text form instead: `vulkaninfo > gpu.txt`.';

/**
 * The GPUs in a profile of ours, the text of `vulkaninfo`, or a report from vulkan.gpuinfo.org: at least one. A GPU
 * that cannot be used is an error, unless `onRefused` takes the reason and another GPU in the file can be used.
 */
export function readDeviceReport(
  input: Uint8Array | ByteSource,
  onRefused?: (reason: string) => void,
): DeviceProfile[] {
  const source = ArrayBuffer.isView(input) ? bytesSource(input) : input;
  checkLength(new LineReader(source));
  const printed = readVulkaninfo(new LineReader(source)).map(candidateOf);
  const profiles: DeviceProfile[] = [];
  const reasons: string[] = [];
  for (const { place, profile } of printed.length > 0 ? printed : jsonCandidates(source)) {
    try {
      profiles.push(profile());
    } catch (error) {
      if (!(error instanceof AllocatorError)) throw error;
      reasons.push(`${place}: ${error.message}`);
    }
  }
  if (profiles.length === 0 || (reasons.length > 0 && !onRefused)) throw invalidFile(reasons[0] ?? explainNone(source));
  for (const reason of reasons) onRefused?.(reason);
  return profiles;
}

/** A line counts for at least 16 characters, so that a file of nothing but line ends is given up as quickly. */
function checkLength(lines: LineReader): void {
  for (let length = 0, line = lines.next(); line !== undefined; line = lines.next()) {
    length += Math.max(16, line.length);
    if (length > maxLength) {
      throw invalidFile(`Line ${lines.number}: the file is past a device report's limit of ${maxLength} characters.`);
    }
  }
}

function jsonCandidates(source: ByteSource): Candidate[] {
  const objects = new JsonObjects(new LineReader(source), new Notes(), { opening: /\{\s*$/ });
  const candidates: Candidate[] = [];
  for (let text = objects.next(); text !== undefined; text = objects.next()) {
    if (!/"(heaps|memory|memoryHeaps)"\s*:\s*[[{]/.test(text)) continue;
    const report = objects.parse(text);
    const { line } = objects;
    const memory = report.memory ?? report.VkPhysicalDeviceMemoryProperties;
    if (report.heaps !== undefined) {
      candidates.push({
        place: `The profile on line ${line}`,
        profile: () => resolveProfile(report as DeviceProfileInput),
      });
    } else if (isRecord(memory)) candidates.push(candidateOf({ line, properties: propertiesOf(report), memory }));
  }
  if (objects.damage) throw invalidFile(`The device report is cut off: ${objects.damage}.`);
  return candidates;
}

function propertiesOf(report: Loose): Loose {
  const properties = objectOf(report.properties ?? report.VkPhysicalDeviceProperties ?? report, 'properties');
  const extended = dig(report, 'extended', 'deviceproperties2');
  const listed = Array.isArray(extended)
    ? extended.find((entry) => entry?.name === 'maxMemoryAllocationSize')
    : undefined;
  return {
    maxMemoryAllocationSize: dig(report, 'core11', 'properties', 'maxMemoryAllocationSize') ?? listed?.value,
    driverInfo: properties.driverVersionText,
    ...properties,
    ...objectOf(properties.limits ?? {}, 'limits'),
  };
}

function candidateOf({ line, properties, memory }: ReportedGpu): Candidate {
  const name = typeof properties.deviceName === 'string' ? properties.deviceName : 'Unknown GPU';
  const { apiVersion, driverName, driverInfo } = properties;
  const driver = [driverName, driverInfo].filter((part) => typeof part === 'string' && part !== '').join(' ');
  const profile = () => {
    // A flag of a newer Vulkan does not change how the memory is allocated.
    const layout = layoutOf(memory, new Notes());
    return possible({
      name,
      ...(driver !== '' && { driver }),
      deviceType: vulkanNames.deviceType(properties.deviceType ?? likelyDeviceType(layout), 'deviceType'),
      ...(isWhole(Number(apiVersion)) && { apiVersion: Number(apiVersion) }),
      limits: limitsOf(properties),
      ...layout,
    });
  };
  return { place: `${show(name)} on line ${line}`, profile };
}

function explainNone(source: ByteSource): string {
  const lines = new LineReader(source);
  let blank = true;
  for (let line = lines.next(); line !== undefined; line = lines.next()) {
    if (isProfileLine(line)) return profileAdvice;
    if (/^\s*GPU\d+:/.test(line)) return `\`vulkaninfo --summary\` tells no memory heaps or types. ${saveText}`;
    if (/<title>vulkaninfo/.test(line)) return `\`vulkaninfo --html\` is not read. ${saveText}`;
    blank &&= line.trim() === '';
  }
  if (lines.damage) return `The device report is cut off: ${lines.damage}.`;
  if (blank) return 'The file is empty.';
  return 'No GPU is in this file. Give a vkledger profile, the text of `vulkaninfo`, or a report from vulkan.gpuinfo.org.';
}
