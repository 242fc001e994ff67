#version 450
#extension GL_EXT_buffer_reference : require
// Squares each number in place. Build: glslangValidator -V --target-env vulkan1.1 -g0 compute.comp -o compute.spv

layout(local_size_x = 64) in;
layout(buffer_reference, std430) buffer Numbers { uint at[]; };
layout(push_constant) uniform Job { Numbers numbers; };

void main() {
  uint number = numbers.at[gl_GlobalInvocationID.x];
  numbers.at[gl_GlobalInvocationID.x] = number * number;
}
