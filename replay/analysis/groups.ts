import { BufferUsage, ImageUsage } from '../../src/index.js';
import type { Member } from './census.js';

/** Live allocations of like names from one call site. */
export interface Group {
  /** Their name, with `#` or `*` for the part in which they differ; or, if they have none, what they are. */
  readonly label: string;
  readonly named: boolean;
  readonly site?: string;
  readonly count: number;
  readonly bytes: number;
  /** The frames in which the oldest and the newest were made. Left out for one that is older than the trace. */
  readonly firstFrame?: number;
  readonly lastFrame?: number;
  /** The event that made the oldest. Left out if that is older than the trace. */
  readonly firstEvent?: number;
  /** The ids of the oldest ten. */
  readonly allocations: number[];
  /** Only where the group keeps growing. */
  readonly bytesPerFrame?: number;
}

/** A group's members, oldest first. */
export interface Gathering {
  readonly label: string;
  readonly site: string | undefined;
  readonly members: Member[];
  bytes: number;
}

type Folding = (name: string) => string;

const bufferRoles: [number, string][] = [
  [BufferUsage.AccelerationStructureStorage, 'acceleration structure'],
  [BufferUsage.VertexBuffer, 'vertex'],
  [BufferUsage.IndexBuffer, 'index'],
  [BufferUsage.UniformBuffer | BufferUsage.UniformTexelBuffer, 'uniform'],
  [BufferUsage.StorageBuffer | BufferUsage.StorageTexelBuffer, 'storage'],
  [BufferUsage.IndirectBuffer, 'indirect'],
  [BufferUsage.TransferSrc | BufferUsage.TransferDst, 'transfer'],
];
const imageRoles: [number, string][] = [
  [ImageUsage.DepthStencilAttachment, 'depth'],
  [ImageUsage.ColorAttachment, 'color attachment'],
  [ImageUsage.Storage, 'storage'],
  [ImageUsage.Sampled, 'sampled'],
];

/** Makes one name of "tile 3,4", "tile 10,2" and "tile 0x7f3a,1". */
export const foldNumbers: Folding = (name) => name.replace(/0x[\da-f]+|\b[\da-f]{8}[\da-f-]*\b|\d+/gi, '#');

/** From the finest to the coarsest. */
const numberFoldings: Folding[] = [(name) => name, (name) => name.replace(/(?<!\d)\d+(?=\D*$)/, '#'), foldNumbers];
const pathFoldings: Folding[] = [
  (name) => foldNumbers(name).replace(/^(.*[/\\:]).+$/s, '$1*'),
  (name) => foldNumbers(name).replace(/^(.+?[/\\:_. -]).+$/s, '$1*'),
];

/** For an allocation with no name. */
export function describeUnnamed({ kind, resourceUsage }: Pick<Member, 'kind' | 'resourceUsage'>): string {
  if (kind === 'unknown') return 'unnamed allocation';
  const role = (kind === 'buffer' ? bufferRoles : imageRoles).find(([flags]) => (resourceUsage & flags) !== 0);
  return `unnamed ${role ? `${role[1]} ` : ''}${kind === 'buffer' ? 'buffer' : 'image'}`;
}

function bucketed<K>(members: readonly Member[], keyOf: (member: Member) => K): Map<K, Member[]> {
  const buckets = new Map<K, Member[]>();
  for (const member of members) {
    const key = keyOf(member);
    const bucket = buckets.get(key);
    if (bucket) bucket.push(member);
    else buckets.set(key, [member]);
  }
  return buckets;
}

/** The sum of their sizes. */
export const bytesOf = (members: readonly Member[]): number => members.reduce((sum, { size }) => sum + size, 0);

function gather(all: readonly Member[], fold: Folding): Gathering[] {
  const byName = bucketed(all, (member) => (member.name ? `"${fold(member.name)}` : describeUnnamed(member)));
  const gatherings = [...byName].flatMap(([key, alike]) => {
    const bySite = bucketed(alike, ({ site }) => site);
    // Call sites may be sampled, so where a name is seen with only one, the unsampled are taken to share it.
    if (alike[0].name && bySite.size === 2 && bySite.delete(undefined)) bySite.set([...bySite.keys()][0], alike);
    return [...bySite].map(([site, members]) => {
      const { name } = members[0];
      const label = !name ? key : members.every((other) => other.name === name) ? name : key.slice(1);
      return { label, site, members, bytes: bytesOf(members) };
    });
  });
  return gatherings.sort((first, second) => second.bytes - first.bytes);
}

/** Largest first. Names are kept apart as far as `most` groups allow, and numbers in them are folded beyond that. */
export function gatherByName(members: readonly Member[], most: number): Gathering[] {
  let gatherings: Gathering[] = [];
  for (const fold of numberFoldings) {
    gatherings = gather(members, fold);
    if (gatherings.length <= most) break;
  }
  return gatherings;
}

/** As `gatherByName`, and where the first `most` would still tell little, by the starts of the names. */
export function gatherLargest(members: readonly Member[], most: number): Gathering[] {
  const total = bytesOf(members);
  const covered = (list: Gathering[]): number => list.slice(0, most).reduce((sum, { bytes }) => sum + bytes, 0);
  // Names that are only numbers have nothing in common, so the largest are better shown one by one.
  if (members.every(({ name }) => name && foldNumbers(name) === '#')) return gather(members, numberFoldings[0]);
  let best = gatherByName(members, most);
  for (const fold of pathFoldings) {
    if (covered(best) >= total * 0.6) break;
    const coarser = gather(members, fold);
    if (covered(coarser) > covered(best)) best = coarser;
  }
  return best;
}

/** A gathering as plain data, for a report. */
export function groupOf({ label, site, members, bytes }: Gathering, bytesPerFrame?: number): Group {
  return {
    label,
    named: !!members[0].name,
    site,
    count: members.length,
    bytes,
    firstFrame: members[0].frame,
    lastFrame: members[members.length - 1].frame,
    firstEvent: members[0].event,
    allocations: members.slice(0, 10).map(({ id }) => id),
    bytesPerFrame,
  };
}
