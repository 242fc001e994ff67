// Sweeps a mesh loader for what it does when the driver fails, finds its leak, and shows the fix to be clean.
import { BufferUsage } from 'vkledger';
import { sweep } from 'vkledger/fuzz';

const vertices = new Uint8Array(4096).fill(1);
const vertexInfo = { size: vertices.length, usage: BufferUsage.VertexBuffer | BufferUsage.TransferDst };
const stagingInfo = { size: vertices.length, usage: BufferUsage.TransferSrc };

const createStaging = (allocator) =>
  allocator.createBuffer(stagingInfo, { hostAccess: 'sequential-write', name: 'staging' });

/** It looks careful, but the staging buffer stays behind if the copy or the second buffer fails. */
function loadMesh(allocator) {
  try {
    const staging = createStaging(allocator);
    allocator.copyMemoryToAllocation(vertices, staging.allocation);
    const mesh = allocator.createBuffer(vertexInfo, { name: 'mesh' });
    allocator.destroyBuffer(staging.buffer, staging.allocation);
    return mesh;
  } catch {
    return undefined;
  }
}

function loadMeshFixed(allocator) {
  let staging;
  try {
    staging = createStaging(allocator);
    allocator.copyMemoryToAllocation(vertices, staging.allocation);
    return allocator.createBuffer(vertexInfo, { name: 'mesh' });
  } catch {
    return undefined;
  } finally {
    allocator.destroyBuffer(staging?.buffer, staging?.allocation);
  }
}

for (const load of [loadMesh, loadMeshFixed]) {
  const program = (allocator) => {
    const mesh = load(allocator);
    allocator.destroyBuffer(mesh?.buffer, mesh?.allocation);
  };
  const { runs, findings } = await sweep(program, { devices: ['nvidia-rtx2070s'], failing: ['once'] });
  console.log(`${load.name}: ${runs} runs, ${findings.length} findings`);
  for (const { failed, kind, message } of findings) {
    console.log(`  ${kind} when driver call ${failed.nth} (${failed.call}) fails: ${message}`);
  }
}
