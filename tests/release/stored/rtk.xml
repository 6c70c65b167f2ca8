<?xml version="1.0"?>
<!DOCTYPE RTKGEOMETRY>
<RTKThreeDCircularGeometry version="3">
<SourceToIsocenterDistance>60</SourceToIsocenterDistance>
<SourceToDetectorDistance>90</SourceToDetectorDistance>
<Projection><GantryAngle>5.0</GantryAngle></Projection>
<Projection><GantryAngle>27.5</GantryAngle></Projection>
<Projection><GantryAngle>50.0</GantryAngle></Projection>
<Projection><GantryAngle>72.5</GantryAngle></Projection>
<Projection><GantryAngle>95.0</GantryAngle></Projection>
<Projection><GantryAngle>117.5</GantryAngle></Projection>
<Projection><GantryAngle>140.0</GantryAngle></Projection>
<Projection><GantryAngle>162.5</GantryAngle></Projection>
<Projection><GantryAngle>185.0</GantryAngle></Projection>
<Projection><GantryAngle>207.5</GantryAngle></Projection>
<Projection><GantryAngle>230.0</GantryAngle></Projection>
<Projection><GantryAngle>252.5</GantryAngle></Projection>
<Projection><GantryAngle>275.0</GantryAngle></Projection>
<Projection><GantryAngle>297.5</GantryAngle></Projection>
<Projection><GantryAngle>320.0</GantryAngle></Projection>
<Projection><GantryAngle>342.5</GantryAngle></Projection>
</RTKThreeDCircularGeometry>
