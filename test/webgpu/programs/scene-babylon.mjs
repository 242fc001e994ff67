// A Babylon scene that replaces a mesh in each frame, and with `leak` only hides the old one.
import { FreeCamera } from '@babylonjs/core/Cameras/freeCamera.js';
import { WebGPUEngine } from '@babylonjs/core/Engines/webgpuEngine.js';
import { HemisphericLight } from '@babylonjs/core/Lights/hemisphericLight.js';
import { StandardMaterial } from '@babylonjs/core/Materials/standardMaterial.js';
import { Vector3 } from '@babylonjs/core/Maths/math.vector.js';
import { CreateBox } from '@babylonjs/core/Meshes/Builders/boxBuilder.js';
import { Scene } from '@babylonjs/core/scene.js';

export default async function run({ vkledger }, { leak, end }) {
  const canvas = Object.assign(document.createElement('canvas'), { width: 32, height: 32 });
  const engine = new WebGPUEngine(document.body.appendChild(canvas));
  await engine.initAsync();
  const tracker = vkledger.trackDevice(engine._device);
  const scene = new Scene(engine);
  new FreeCamera('camera', new Vector3(0, 0, -4), scene);
  new HemisphericLight('light', Vector3.Up(), scene);
  const material = new StandardMaterial('material', scene);
  CreateBox('floor', {}, scene).material = material;
  await scene.whenReadyAsync();
  for (let frame = 0; frame < 60; frame++) {
    await new Promise(requestAnimationFrame);
    const box = CreateBox(`box ${frame}`, {}, scene); // the box's line
    box.material = material;
    engine.beginFrame();
    scene.render(); // the render line
    engine.endFrame();
    if (leak) box.setEnabled(false);
    else box.dispose();
  }
  for (let round = 0; round < 3; round++) {
    await new Promise((resolve) => setTimeout(resolve, 5));
    gc();
  }
  if (end) engine.dispose();
  const bytes = tracker.bytes();
  if (!end) engine.dispose();
  return bytes;
}
